"""Three rules for each study in the config: its target, its tidy tables, and its figures."""

for study in STUDIES:

    rule:
        name:
            study
        input:
            results_of(study),

    rule:
        name:
            f"aggregate_{study}"
        input:
            code=lambda _, study=study: source_files(study, "aggregate"),
            batches=lambda _, study=study: batches_of(study),
        output:
            tidy_files(study),
        log:
            OUTDIR / study / "logs" / "aggregate.log",
        params:
            code=lambda _, study=study: digest(study, "aggregate"),
            spec=lambda _, study=study: json.dumps(vars(STUDIES[study])),
            folder=lambda _, output: os.path.dirname(output[0]),
        priority: urgency(study)
        conda:
            CONDA
        shell:
            '"$NORMFIELD_PYTHON" -P -m normfield.studies aggregate --spec {params.spec:q}'
            " --folder {params.folder:q} > {log:q} 2>&1"

    rule:
        name:
            f"draw_{study}"
        input:
            code=lambda _, study=study: source_files(study, "draw"),
            tables=tidy_files(study),
        output:
            drawn_files(study),
        log:
            OUTDIR / study / "logs" / "draw.log",
        params:
            code=lambda _, study=study: digest(study, "draw"),
            spec=lambda _, study=study: json.dumps(
                {
                    "study": vars(STUDIES[study]),
                    "figures": captioned(study, "figures"),
                    "tables": captioned(study, "tables"),
                }
            ),
            folder=lambda _, input: os.path.dirname(input.tables[0]),
        priority: urgency(study)
        conda:
            CONDA
        shell:
            '"$NORMFIELD_PYTHON" -P -m normfield.studies draw --spec {params.spec:q}'
            " --folder {params.folder:q} > {log:q} 2>&1"
