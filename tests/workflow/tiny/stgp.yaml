stgp:
  replicates: 2
  design: {shape: [5, 5, 4], subjects: 16, train: 12}
  scenarios:
    study_2: {shape: [8, 8], subjects: 12, train: 8, methods: [stgp]}
  settings: {clusters: 2, block: 24, reml_blocks: 4, folds: 2}
  methods:
    true_clusters: {replicates: 0}
