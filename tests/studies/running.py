"""Carry out a study's jobs in this process, as the workflow would."""

from pathlib import Path

from normfield.studies._aggregate import aggregate
from normfield.studies._batch import fit
from normfield.studies._config import load_config
from normfield.studies._draw import Tables
from normfield.studies._plan import fitted_batches
from normfield.studies._study import Study
from tests.conftest import ROOT

EXAMPLES = ROOT / "workflow" / "examples"
SMALL = {
    "regions": 6,
    "subjects": {"reference": 25, "held_out": 10, "abnormal": 5},
    "patterns": {"diffuse": 2},
}


def carry_out(study, folder):
    for path in map(Path, fitted_batches(study, folder)):
        method, span = path.stem.rsplit(".", 1)
        first, last = map(int, span.split("-"))
        fit(study.spec(path.parent.name, method) | {"first": first, "last": last}, path)
    aggregate(vars(study), folder)
    return Tables(study, folder)


def normative(methods, scenarios=None, replicates=2, name="normative", **section):
    """The shipped study at a small size, with these methods and scenarios alone."""
    scenarios = scenarios or {"only": {}}
    given = {"methods": methods, "scenarios": scenarios, "baseline": next(iter(methods))}
    overrides = {"replicates": replicates, name: {"design": SMALL} | given | section}
    study = load_config([ROOT / "config.yaml"], overrides, ROOT / "workflow" / "schemas")[1][name]
    entries = study.section["scenarios"].items()
    chosen = {
        "methods": {key: study.section["methods"][key] for key in methods},
        "scenarios": {key: e for key, e in entries if e.get("cell_of", key) in scenarios},
    }
    return Study(name, study.seed, study.section | chosen)
