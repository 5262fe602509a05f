# snakemake --profile profiles/slurm [TARGET]
# Needs the slurm extra. Add your site's slurm_account and slurm_partition to default-resources.
executor: slurm
jobs: 100
latency-wait: 60
keep-going: true

# A job that fails is submitted again with twice, and then three times, the memory and time.
retries: 2

# A Slurm job has one core. It simulates a batch of replicates, and applies one method to them.
cores: 1

# Megabytes and minutes. docs/cluster.md has the measurements behind them, and the last line of a
# job's log gives its own. The default serves the aggregate, draw and cohort rules.
default-resources:
  mem_mb: 2000 * attempt
  runtime: 20 * attempt
set-resources:
  fit:
    mem_mb: "(2500 if wildcards.study == 'shreve' else 1500) * attempt"
    runtime: "(30 if wildcards.study == 'shreve' else 10) * attempt"
