"""``normfield demo``."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from normfield._messages import log
from normfield.api._files import OneFile
from normfield.api._fit import fit
from normfield.api._report import write_report
from normfield.api._validate import validate
from normfield.generators import demo_table
from normfield.output import FORMATS

_CHOICES: dict[str, Any] = {
    "formula": "age + sex",
    "reference": "group=control",
    "measure": "thickness+subcortical",
}


def demo(out: str | os.PathLike) -> Path:
    """Invent a cohort, fit and check a model of its controls, and give the path of the report."""
    folder = Path(out)
    table = folder / "cohort.csv"
    file = OneFile(table, "--out", FORMATS, "demo", [])
    log.info("Inventing a synthetic cohort of controls and patients. No real person is in it.")
    file.write_table(demo_table(np.random.default_rng(0)))
    model = fit(table, out=folder / "model.nc", **_CHOICES)
    log.info("Scoring each third of the controls by a model that is fitted to the others.")
    validation = validate(table, folds=3, out=folder / "validation", **_CHOICES)
    log.info("Drawing the report.")
    title = "A demonstration of normfield"
    return write_report(
        model, table, validation=validation, title=title, out=folder / "report.html"
    )
