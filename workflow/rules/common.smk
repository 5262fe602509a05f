"""The checked config, and the functions that the rules call."""

import json
import os
import shlex
import sys
from contextlib import contextmanager
from pathlib import Path

from normfield._errors import InputError
from normfield.studies import load_config
from normfield.studies import fitted_batches
from normfield.studies import claim, failure_notices, record
from normfield.studies import digest, sources


@contextmanager
def refusing_bad_input():
    """Stop with one message and status 2, as the normfield command does."""
    try:
        yield
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


ROOT = Path(workflow.current_basedir.get_path_or_uri(secret_free=True)).parents[1]
CAPTIONS = ROOT / "workflow" / "report"
CONDA = str(ROOT / "envs" / "normfield.yaml")

# Not the `configfile:` directive, which takes the last of two equal keys and only reads UTF-8.
with refusing_bad_input():
    main = Path("config.yaml") if Path("config.yaml").exists() else ROOT / "config.yaml"
    checked, STUDIES = load_config(
        [main, *map(Path, workflow.config_settings.configfiles)],
        workflow.config_settings.config,
        ROOT / "workflow" / "schemas",
    )
config.clear()
config.update(checked)
OUTDIR = Path(config["outdir"]).expanduser()

# `python` in a rule is the Python that runs Snakemake, whether or not its environment is active.
if not workflow.deployment_settings.deployment_method:
    python = shlex.quote(sys.executable).replace("{", "{{").replace("}", "}}")
    shell.prefix('set -euo pipefail; python() {{ %s -P "$@"; }}; ' % python)


def source_files(study, stage):
    """Relative to the working folder where possible, so that moving a checkout reruns nothing."""
    here = Path.cwd()
    files = sources(study, stage)
    return [str(f.relative_to(here) if f.is_relative_to(here) else f) for f in files]


def batch_spec(wildcards):
    """A batch's own range, scenario and method, and nothing else that could rerun it."""
    spec = STUDIES[wildcards.study].spec(wildcards.scenario, wildcards.get("method"))
    span = {"first": int(wildcards.first), "last": int(wildcards.last)}
    return json.dumps(spec | span, sort_keys=True)


def urgency(study):
    """Studies finish in the config's order, so that one is drawn while the next fills the cores."""
    return len(STUDIES) - list(STUDIES).index(study)


def captioned(study, kind):
    """The names of a study's `figures` or `tables`: one for each caption."""
    return sorted(path.stem for path in (CAPTIONS / study / kind).glob("*.rst"))


def drawn_files(study):
    """Every format of every figure and table. One format of each goes into the report."""
    formats = {"figures": ("png", "pdf"), "tables": ("html", "csv", "md", "tex")}
    files = []
    for kind, suffixes in formats.items():
        for name in captioned(study, kind):
            shown, *others = (str(OUTDIR / study / kind / f"{name}.{s}") for s in suffixes)
            entry = report(
                shown,
                caption=str(CAPTIONS / study / kind / f"{name}.rst"),
                category=study,
                labels={"kind": kind.removesuffix("s"), "name": name.replace("_", " ")},
            )
            files += [entry, *others]
    return files


def tidy_files(study):
    names = (*STUDIES[study].tables, "differences", "failures")
    files = [*(f"{name}.csv" for name in names), "replicates.parquet"]
    return [str(OUTDIR / study / file) for file in files]


def results_of(*studies):
    """The final files of those of the studies that the config has."""
    present = [study for study in studies if study in STUDIES]
    return [str(file) for study in present for file in tidy_files(study) + drawn_files(study)]


def start_run():
    with refusing_bad_input():
        if not claim(OUTDIR):
            logger.warning(f"{OUTDIR} cannot be locked. Start no second run that writes there.")
    record(config, OUTDIR)


def warn_of_failures():
    for notice in failure_notices(OUTDIR, STUDIES):
        logger.warning(notice)
