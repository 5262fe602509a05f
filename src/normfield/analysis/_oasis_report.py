"""The report of the OASIS-3 analysis: the usual page, and the paper's tables and figures."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from normfield.analysis._oasis import burden
from normfield.analysis._plan import PAPER_TABLES
from normfield.api import save
from normfield.evaluate import by_region, z_sums
from normfield.inputs import for_scoring
from normfield.output import read_model, read_table
from normfield.report.gather import gather, given
from normfield.report.page import Scored, drawing, sections


def write(folder: Path, tables: list[str], title: str | None, subjects: Any, seed: int) -> None:
    """Write report.html from what the earlier jobs left in the folder."""
    model = read_model(folder / "model.nc")
    found = for_scoring(model, tables, {})
    prepared = (folder / "data" / "notes.txt").read_text(encoding="utf-8").splitlines()
    found = replace(found, notes=(*prepared, *found.notes))
    compared = given(folder / "validation", model)
    contents = gather(model, found, compared, subjects, False, title, seed)

    cohort, scores = found.cohort, pd.read_parquet(folder / "tables" / "in_sample.parquet")
    z = scores["z_paper"][scores["model"] == model.name].to_numpy().reshape(cohort.values.shape)
    names = (*PAPER_TABLES, "sensitivity")
    results = {name: read_table(folder / "tables" / f"{name}.csv") for name in names} | {
        "scores": scores,
        "locations": contents.tables["locations"],
        "regions": by_region(cohort.space.names, z_sums(z)),
        "subjects": burden(cohort, z),
    }
    scored = Scored(cohort, {"z_paper": z}, {}, model.reference.mask(cohort))
    with drawing():
        appendix = sections(results, scored)
    save(replace(contents, appendix=appendix), folder / "report.html")
