# Every number of every study. A misspelt key or an impossible value stops the run, by name.
# Override a value with `--config seed=2`, or several with `--configfile FILE`.
seed: 2026
outdir: results
replicates: null  # a number here replaces every study's own
