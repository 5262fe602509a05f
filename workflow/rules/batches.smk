"""The rules that all studies share. A job is one batch of one scenario's replicates."""


wildcard_constraints:
    study="|".join(STUDIES) or "none",
    scenario=r"[\w.-]+",
    method=r"[\w.-]+",
    stage="simulate|fit",
    span=r"\d+-\d+",
    first=r"\d+",
    last=r"\d+",


rule fingerprint:
    """Stand for a stage's source files: an edit to one reruns that stage's batches."""
    input:
        lambda wildcards: source_files(wildcards.study, wildcards.stage),
    output:
        f"{OUTDIR}/{{study}}/batches/{{stage}}.sha256",
    log:
        f"{OUTDIR}/{{study}}/logs/fingerprint.{{stage}}.log",
    params:
        code=lambda wildcards: digest(wildcards.study, wildcards.stage),
    localrule: True
    conda:
        CONDA
    shell:
        "python -m normfield.studies fingerprint --out {output:q} {input:q} > {log:q} 2>&1"


rule simulate:
    input:
        f"{OUTDIR}/{{study}}/batches/simulate.sha256",
    output:
        f"{OUTDIR}/{{study}}/batches/{{scenario}}/{{first}}-{{last}}/data.pickle",
    log:
        f"{OUTDIR}/{{study}}/logs/{{scenario}}/{{first}}-{{last}}/simulate.log",
    params:
        spec=batch_spec,
    priority: lambda wildcards: urgency(wildcards.study)
    conda:
        CONDA
    shell:
        "python -m normfield.studies simulate --spec {params.spec:q} --out {output:q}"
        " > {log:q} 2>&1"


rule fit:
    input:
        code=f"{OUTDIR}/{{study}}/batches/fit.sha256",
        data=f"{OUTDIR}/{{study}}/batches/{{scenario}}/{{span}}/data.pickle",
    output:
        f"{OUTDIR}/{{study}}/batches/{{scenario}}/{{span}}/{{method}}.{{first}}-{{last}}.npz",
    log:
        f"{OUTDIR}/{{study}}/logs/{{scenario}}/{{span}}/{{method}}.{{first}}-{{last}}.log",
    params:
        spec=batch_spec,
        cache=lambda _, input: str(Path(input.code).with_name(".compiled")),
    priority: lambda wildcards: urgency(wildcards.study)
    conda:
        CONDA
    shell:
        "python -m normfield.studies fit --spec {params.spec:q} --data {input.data:q}"
        " --cache {params.cache:q} --out {output:q} > {log:q} 2>&1"
