"""The checked config, and the functions that the rules call."""

import json
import os
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from normfield import studies as runner
from normfield._errors import InputError


@contextmanager
def refusing_bad_input():
    """Stop with one message and status 2, as the normfield command does."""
    try:
        yield
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def layers_of_config():
    """The files to read, in order, and the values to lay over them.

    Not the `configfile:` directive, which takes the last of two equal keys and only reads UTF-8.
    """
    shipped, given = ROOT / "config.yaml", workflow.config_settings
    if IMPORTED:
        # The folder's config.yaml is the importer's. Only what the importer passes on is ours.
        passed = config if workflow.modifier.skip_configfile else given.overwrite_config
        return [shipped], runner.without_foreign_keys(passed, SCHEMAS, logger.warning)
    main = Path("config.yaml") if Path("config.yaml").exists() else shipped
    return [main, *map(Path, given.configfiles)], given.config


IMPORTED = not workflow.modifier.is_main_snakefile()
ROOT = Path(workflow.current_basedir.get_path_or_uri(secret_free=True)).parents[1]
if not ROOT.is_dir():  # imported from a URL
    ROOT = runner.workflow_root()
CAPTIONS = ROOT / "workflow" / "report"
SCHEMAS = ROOT / "workflow" / "schemas"

with refusing_bad_input():
    checked, STUDIES = runner.load_config(*layers_of_config(), SCHEMAS)
if IMPORTED:
    config = checked  # and the importer's dictionary stays as it was
else:
    config.clear()
    config.update(checked)
OUTDIR = Path(config["outdir"]).expanduser()
ON_DISK = Path(workflow.modifier.modify_path(str(OUTDIR)))  # under a module's `prefix`, if any

# Jobs run the Python that runs Snakemake, whether or not its environment is active.
CONDA, PYTHON = str(ROOT / "envs" / "normfield.yaml"), sys.executable
if deployment := {str(method) for method in workflow.deployment_settings.deployment_method}:
    PYTHON = "python"
    if "conda" in deployment:
        with refusing_bad_input():
            CONDA, PYTHON = runner.conda_environment(ROOT / "envs", Path(".snakemake"))
# Not a shell prefix, which the rules of an importing workflow would get too.
os.environ.update(NORMFIELD_PYTHON=PYTHON)


def source_files(study, stage):
    """Relative to the working folder where possible, so that moving a checkout reruns nothing."""
    here, files = Path.cwd(), runner.sources(study, stage)
    movable = ON_DISK == OUTDIR  # a module's `prefix` would go before a relative path
    return [str(f.relative_to(here) if movable and f.is_relative_to(here) else f) for f in files]


def digest(study, stage):
    return runner.digest(study, stage)


@cache
def cell_spec(study, scenario, method):
    with refusing_bad_input():
        return STUDIES[study].spec(scenario, method)


def batch_spec(wildcards):
    """A batch's own range, scenario and method, and nothing else that could rerun it."""
    spec = cell_spec(wildcards.study, wildcards.scenario, wildcards.method)
    span = {"first": int(wildcards.first), "last": int(wildcards.last)}
    return json.dumps(spec | span, sort_keys=True)


def batches_of(study):
    files = runner.fitted_batches(STUDIES[study], ON_DISK / study)
    return [str(OUTDIR / Path(file).relative_to(ON_DISK)) for file in files]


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
    names = (*STUDIES[study].tables, "differences", "precision", "failures")
    files = [*(f"{name}.csv" for name in names), "replicates.parquet"]
    return [str(OUTDIR / study / file) for file in files]


def results_of(*studies):
    """The final files of those of the studies that the config has."""
    present = [study for study in studies if study in STUDIES]
    return [str(file) for study in present for file in tidy_files(study) + drawn_files(study)]


def studies_among(jobs):
    """The studies whose tables these jobs make, in the config's order."""
    files = {str(file) for job in jobs for file in job.output}
    return [name for name in STUDIES if str(ON_DISK / name / "summary.csv") in files]


def start_run():
    """Claim the outdir, try the user's own code, and record the run."""
    with refusing_bad_input():
        if not runner.claim(ON_DISK):
            logger.warning(f"{ON_DISK} cannot be locked. Start no second run that writes there.")
    cells = (
        tuple(job.wildcards.get(name) for name in ("study", "scenario", "method"))
        for job in workflow.dag.needrun_jobs()
    )
    if not runner.try_out(STUDIES, (cell for cell in cells if all(cell) and cell[0] in STUDIES)):
        sys.exit(2)
    runner.record(config, ON_DISK)
    runner.describe_folder(ON_DISK, ROOT / "results" / "README.md")
    asked = workflow.output_settings
    if not (IMPORTED or asked.verbose or asked.printshellcmds):
        runner.show_progress_only(logger)


def end_run():
    """Show the main table, and say where the rest is."""
    done = [STUDIES[name] for name in studies_among(workflow.dag.jobs)]
    if text := runner.closing_words(done, ON_DISK):
        logger.info(text)
    for notice in runner.failure_notices(ON_DISK, [study.name for study in done]):
        logger.warning(notice)
