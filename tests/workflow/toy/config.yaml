seed: 1
outdir: results
toy:
  replicates: 4
  batch_size: 6
  baseline: mean
  precision: {bias: 0.1}
  design: {centre: 1.0, sd: 1.0, n: 9}
  scenarios:
    narrow: {}
    wide: {sd: 3.0}
  settings: {trim: 0, pause: 0, raise_at: [], nan_at: []}
  methods:
    mean: {}
    lottery: {}
