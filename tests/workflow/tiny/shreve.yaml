shreve:
  replicates: 2
  design: {subjects: 6, grid: 2}
  scenarios:
    simulation: {methods: [shreve, shre-ab, car, slr]}
    cohort: {subjects: 6, grid: 3, held_out: 2, replicates: 1, methods: [shreve]}
  settings: {warmup: 10, draws: 10, comparison_draws: 30}
