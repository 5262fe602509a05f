basis:
  replicates: 2
  design:
    voxel_size: 5
    networks: [{count: 6, width: 8}]
    rest: {series: 2, volumes: 60}
    reference: 12
    groups:
      hc: {subjects: 8}
      pd_early: {subjects: 6}
      pd_late: {subjects: 4}
      rs: {subjects: 6}
      pagf: {subjects: 4}
  settings: {radii: [15, 30], order: 5, keep: 8, warmup: 10, draws: 10, folds: 2}
  methods:
    ica: {replicates: 0}
    bands: {replicates: 0}
    voxels_ard: {replicates: 0}
    icp_forward: {replicates: 0}
    bisquare_forward: {replicates: 0}
    networks: {replicates: 0}
    networks_forward: {replicates: 0}
