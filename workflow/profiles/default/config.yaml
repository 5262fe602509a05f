# Snakemake reads this profile by itself, through the link profiles/ beside the Snakefile.
rerun-incomplete: true
show-failed-logs: true
scheduler: greedy
# The Snakefile locks the outdir instead, with a lock that a killed run cannot leave behind.
nolock: true
