"""The report of the OASIS-3 analysis: the usual page, and the paper's tables and figures."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from normfield.analysis._oasis import burden
from normfield.analysis._plan import PAPER_TABLES
from normfield.evaluate import by_region, z_sums
from normfield.inputs import for_scoring
from normfield.output import read_model, read_table
from normfield.report.gather import Wishes, gather, given_comparison
from normfield.report.page import Scored, drawing, paper_sections, write_page


def write(folder: Path, tables: list[str], title: str | None, subjects: Any, seed: int) -> None:
    """Write report.html from what the earlier jobs left in the folder."""
    model = read_model(folder / "model.nc")
    reading = for_scoring(model, tables, {})
    prepared = (folder / "data" / "notes.txt").read_text(encoding="utf-8").splitlines()
    reading = replace(reading, notes=(*prepared, *reading.notes))
    comparison = given_comparison(folder / "validation", model)
    contents = gather(model, reading, comparison, Wishes(subjects, title=title, seed=seed))

    cohort, scores = reading.cohort, pd.read_parquet(folder / "tables" / "in_sample.parquet")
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
        appendix = paper_sections(results, scored)
    write_page(replace(contents, appendix=appendix), folder / "report.html")
