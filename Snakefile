"""Simulation studies of normative models, and the analysis of a real cohort.

    snakemake -c2 [TARGET] --config replicates=N outdir=DIR seed=S

The targets are `all`, `cohort`, and the name of each study in config.yaml.
"""

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"


report: "workflow/report/workflow.rst"


rule all:
    input:
        lambda _: results_of("normative", "published"),


include: "workflow/rules/batches.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/cohort.smk"


onstart:
    start_run()


onsuccess:
    end_run()
