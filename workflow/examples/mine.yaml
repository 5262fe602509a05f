# Laid over config.yaml by:   normfield run -c2 normative --configfile mine.yaml
normative:
  replicates: 20
  methods:
    mine: {uses: "mine.py:fit", shrink: 0.5}
    agreement: {replicates: 0}  # a check of our two samplers, which takes a minute
  scenarios:
    heavy_tails: {generator: "mine.py:simulate", df: 5}
