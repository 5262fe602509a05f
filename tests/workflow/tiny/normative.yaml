normative:
  replicates: 2
  scenarios:
    no_spatial: {replicates: 0}
    moderate_spatial: {methods: [regionwise, spatial, oracle, agreement]}
    strong_spatial: {replicates: 0}
    variable_visits: {replicates: 0}
    missing_followup: {methods: [independent, regionwise]}
    nonlinear_mean: {methods: [regionwise, oracle]}
  methods:
    agreement: {replicates: 1, chains: 2, draws: 100}
