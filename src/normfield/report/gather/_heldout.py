"""The reference subjects' held-out scores, from the tables of a cross-validation."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.output import MAPS, SCORES, SavedModel
from normfield.report.page import Scored


def held_out_scores(validation: Mapping[str, pd.DataFrame], model: SavedModel) -> Scored | None:
    """What the cross-validation kept of this model's scores; None if it did not hold the model."""

    def own(table: str) -> pd.DataFrame:
        rows = validation.get(table, pd.DataFrame({"model": [], "subject": []}))
        return rows[rows["model"] == model.name].astype({"subject": str})

    cells = own("heldout")
    if cells.empty:
        return None
    names = pd.Index(model.space.names)
    kept = np.flatnonzero(names.isin(cells["region"].astype(str).unique()))
    visits = cells.drop_duplicates(["subject", "visit"]).sort_values(["subject", "visit"])

    def arrays(table: pd.DataFrame, keys: pd.DataFrame, wanted: tuple[str, ...]) -> dict:
        columns = [name for name in wanted if name in table and table[name].notna().any()]
        if not columns:
            return {}
        rows = pd.MultiIndex.from_frame(keys).get_indexer(pd.MultiIndex.from_frame(table[[*keys]]))
        stack = np.full((len(columns), len(keys), len(kept)), np.nan)
        stack[:, rows, names[kept].get_indexer(table["region"].astype(str))] = table[columns].T
        return dict(zip(columns, stack, strict=True))

    scores = arrays(cells, visits[["subject", "visit"]], SCORES)
    time = visits["time"].to_numpy(float)
    timed = model.recipe.time in model.columns
    cohort = Cohort(
        values=scores["observed"],
        subject=visits["subject"].to_numpy(str),
        time=time,
        covariates=pd.DataFrame({model.recipe.time: time} if timed else {}, range(len(time))),
        space=model.space.take(kept),
        site=visits["site"].to_numpy(str) if visits["site"].notna().all() else None,
    )
    maps = arrays(own("heldout_maps"), pd.DataFrame({"subject": cohort.subjects}), MAPS)
    subjects = own("heldout_subjects").set_index("subject").reindex(cohort.subjects)
    p_value = {"p_value": subjects["p_value"].to_numpy(float)} if "p_value" in subjects else {}
    return Scored(cohort, scores, maps, np.ones(len(cohort), dtype=bool), p_value)


def matching(cohort: Cohort, held_out: Cohort) -> np.ndarray:
    """(visits,) Each visit's row in ``held_out``, or -1.

    A subject matches only as a whole: with the same id, number of visits and measurements.
    """
    subject = pd.Index(held_out.subjects).get_indexer(cohort.subjects)
    alike = (subject >= 0) & (held_out.visit_counts[subject] == cohort.visit_counts)
    if len(held_out.space) != len(cohort.space) or not alike.any():
        return np.full(len(cohort), -1)
    owner = cohort.subject_index
    rows = np.where(alike[owner], held_out.first_rows[subject][owner] + cohort.visit - 1, 0)
    same = np.isclose(cohort.values, held_out.values[rows], atol=0, equal_nan=True).all(axis=1)
    alike &= np.logical_and.reduceat(same, cohort.first_rows)
    return np.where(alike[owner], rows, -1)


def with_held_out(scored: Scored, held_out: Scored | None) -> Scored:
    """The same scores, but for the subjects who have held-out ones."""
    if held_out is None or (rows := matching(scored.cohort, held_out.cohort)).max() < 0:
        return scored
    first = rows[scored.cohort.first_rows]
    subjects = np.where(first >= 0, held_out.cohort.subject_index[first], -1)

    def merged(own: dict, others: dict, source: np.ndarray) -> dict[str, np.ndarray]:
        arrays = dict(own)
        for name in own.keys() & others.keys() - {"observed"}:
            arrays[name] = own[name].copy()
            arrays[name][source >= 0] = others[name][source[source >= 0]]
        return arrays

    return replace(
        scored,
        cells=merged(scored.cells, held_out.cells, rows),
        maps=merged(scored.maps, held_out.maps, subjects),
        subjects=merged(scored.subjects, held_out.subjects, subjects),
    )
