# Laid over the config of `normfield init`, whose folder also gets a model file as pilot.nc.
# One scenario of each kind, with the example methods. The checks of the wheel and of Slurm use it.
normative:
  replicates: 2
  baseline: regionwise
  design: {regions: 8, subjects: {reference: 30, held_out: 10, abnormal: 5}}
  methods:
    mine: {uses: "mine.py:fit", shrink: 0.5}
    lme4: {command: [Rscript, lme4.R]}
  scenarios:
    no_spatial: {methods: [regionwise, lme4]}
    moderate_spatial: {replicates: 0}
    strong_spatial: {replicates: 0}
    variable_visits: {replicates: 0}
    missing_followup: {replicates: 0}
    nonlinear_mean: {replicates: 0}
    own: {generator: "mine.py:simulate", grid: {df: [3, 9]}, methods: [mine]}
    like_pilot: {model: pilot.nc, methods: [mine]}
