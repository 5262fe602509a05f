# Needs R with lme4.   normfield run -c2 normative --configfile lme4.yaml
normative:
  replicates: 20
  baseline: regionwise  # the same model, so the paired differences should be near 0
  methods:
    lme4: {command: [Rscript, lme4.R], formula: age + sex}
    agreement: {replicates: 0}
