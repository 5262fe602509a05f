"""The target `cohort`: read, fit, validate, score and report on one real cohort."""

from normfield.analysis import plan

if "cohort" in config:
    with refusing_bad_input():
        COHORT = plan(config, OUTDIR / "cohort", ROOT / "workflow" / "cohorts" / "nimh_cz.yaml")

    rule cohort:
        input:
            [file for stage in COHORT for file in stage.outputs],

    for stage in COHORT:

        rule:
            name:
                f"cohort_{stage.name}"
            input:
                stage.inputs,
            output:
                stage.outputs,
            log:
                OUTDIR / "cohort" / "logs" / f"{stage.name}.log",
            params:
                job=lambda _, stage=stage: stage.job,
            localrule: stage.name == "download"
            conda:
                CONDA
            shell:
                '"$NORMFIELD_PYTHON" -P -m normfield.analysis {params.job:q} > {log:q} 2>&1'
