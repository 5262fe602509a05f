published:
  replicates: 3
  batch_size: 2
  scenarios:
    no_spatial: {replicates: 0}
    moderate_spatial: {methods: [independent]}
    strong_spatial: {replicates: 0}
    variable_visits: {replicates: 0}
    missing_followup: {replicates: 2}
    nonlinear_mean: {replicates: 0}
