"""The rules that all studies share. A job is one method on one batch of a scenario's replicates."""


wildcard_constraints:
    study="|".join(STUDIES) or "none",
    scenario=r"[\w.-]+",
    method=r"[\w.-]+",
    first=r"\d+",
    last=r"\d+",


rule fingerprint:
    """Stand for the source files of a study's fits: an edit to one reruns them."""
    input:
        lambda wildcards: source_files(wildcards.study, "fit"),
    output:
        f"{OUTDIR}/{{study}}/batches/fit.sha256",
    log:
        f"{OUTDIR}/{{study}}/logs/fingerprint.log",
    params:
        code=lambda wildcards: digest(wildcards.study, "fit"),
    localrule: True
    conda:
        CONDA
    shell:
        '"$NORMFIELD_PYTHON" -P -m normfield.studies fingerprint --out {output:q} {input:q}'
        " > {log:q} 2>&1"


rule fit:
    """Simulate a batch of replicates, and apply one method to them."""
    input:
        code=f"{OUTDIR}/{{study}}/batches/fit.sha256",
    output:
        f"{OUTDIR}/{{study}}/batches/{{scenario}}/{{method}}.{{first}}-{{last}}.npz",
    log:
        f"{OUTDIR}/{{study}}/logs/{{scenario}}/{{method}}.{{first}}-{{last}}.log",
    params:
        spec=batch_spec,
        cache=lambda _, input: str(Path(input.code).with_name(".compiled")),
    priority: lambda wildcards: urgency(wildcards.study)
    conda:
        CONDA
    shell:
        '"$NORMFIELD_PYTHON" -P -m normfield.studies fit --spec {params.spec:q}'
        " --cache {params.cache:q} --out {output:q} > {log:q} 2>&1"
