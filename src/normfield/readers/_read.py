"""Users' files in, a cohort and the account of its reading out."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield.atlas import is_intracranial
from normfield.cohort import Cohort
from normfield.readers import _account, _values
from normfield.readers._columns import (
    SESSION_NAMES,
    find,
    first_matching,
    joined_columns,
    require,
    visible,
)
from normfield.readers._covariates import join_covariates
from normfield.readers._gather import Gathered, gather
from normfield.readers._ids import SESSION, one_spelling
from normfield.readers._kinds import doubt_traits, refuse_strays, typed, without_codes
from normfield.readers._measures import measures_of
from normfield.readers._recipe import Reading, Recipe
from normfield.readers._table import Source
from normfield.readers._time import Timing, choose_time, timing
from normfield.readers._visits import Visits, distinct_visits
from normfield.space import Space

Needed = Sequence[str] | Callable[[Sequence[str]], Sequence[str]]


def read(
    sources: Sequence[Source], recipe: Recipe, *, needed: Needed = (), space: Space | None = None
) -> Reading:
    """Read tables, or FreeSurfer's folders, as one cohort.

    Args:
        needed: The covariates that will be used, or a function that picks them from the columns.
            They are checked, and named as asked; visits that lack one are left in.
        space: A fitted model's locations. The cohort then has exactly these, in their order,
            and ``recipe`` should be the one that the fit's reading returned.
    """
    notes: list[str] = []
    scoring = space is not None
    tables = gather(sources, recipe, scoring, notes)
    measures = measures_of(tables, recipe, space, notes)
    frame = join_covariates(measures.visits, measures.covariates, recipe, notes).frame
    values = measures.values(frame)
    frame = frame.drop(columns=measures.columns)
    timed = scoring and recipe.time is not None
    frame, recipe, used = _name_columns(frame, tables, recipe, needed, scoring, notes)
    times = timing(frame, recipe.time, recipe, timed, notes)
    recipe = replace(recipe, time_unit=times.unit, date_order=tables.date_order)
    visits = _visits(frame, times, used, recipe, notes)
    visits = measures.screen(values, visits, notes)
    visits = distinct_visits(visits, values, times.column, recipe, notes)
    for column in joined_columns(recipe.site, visits.covariates):
        visits = visits.without(
            visits.covariates[column].isna().to_numpy(), f"no '{column}'", notes
        )
    if recipe.icv:
        visits = _per_intracranial_volume(values, measures.names, visits, recipe, scoring, notes)
    visits, values, located = measures.finish(values, visits, notes)
    doubt_traits(visits.covariates, visits.subject, notes)
    site = _sites(visits.covariates, recipe)
    cohort = Cohort(
        values, visits.subject.astype(str), visits.time, visits.covariates, located, site
    )
    recipe = _resolved(recipe, cohort, tables.subject, used)
    if not scoring:
        notes += _account.design_notes(cohort)
    facts = _account.facts(cohort, times, tables)
    return Reading(cohort, recipe, facts, tuple(dict.fromkeys(notes)))


def _name_columns(
    frame: pd.DataFrame,
    tables: Gathered,
    recipe: Recipe,
    needed: Needed,
    scoring: bool,
    notes: list[str],
) -> tuple[pd.DataFrame, Recipe, list[str]]:
    """Find the time, site and covariates, and give them the names by which they were asked for."""
    if SESSION in frame and not first_matching(SESSION_NAMES, frame):
        frame = frame.assign(session=frame[SESSION])
    asker = "The model" if scoring else "The formula"
    wanted = needed(visible(frame)) if callable(needed) else needed
    time = choose_time(frame, recipe, notes)
    sites = [require(part, frame, "--site") for part in joined_columns(recipe.site, frame)]
    names = {require(name, frame, asker): name for name in wanted}
    refuse_strays([*tables.main, *tables.extra], [c for c in names if c != time], recipe)
    time, sites = time and names.get(time, time), [names.get(c, c) for c in sites]
    used, site = [*names.values(), *sites], "+".join(sites) or None
    return frame.rename(columns=names), replace(recipe, time=time, site=site), used


def _visits(
    frame: pd.DataFrame, times: Timing, used: list[str], recipe: Recipe, notes: list[str]
) -> Visits:
    """The rows that can be placed in time and at a site, with their covariates."""
    subject = one_spelling(frame, notes)
    time = without_codes(pd.Series(times.written, name=times.column), subject, notes) / times.scale
    covariates = typed(frame[visible(frame)].reset_index(drop=True), used, recipe, subject, notes)
    if times.column and times.column not in recipe.categorical:
        covariates[times.column] = time
    sessions = frame[SESSION] if SESSION in frame else pd.Series(None, frame.index, dtype=object)
    session = sessions.to_numpy(object, na_value=None)
    visits = Visits(subject, time, session, covariates, np.arange(len(frame)))
    return visits.without(np.isnan(visits.time), f"no '{times.column}'", notes)


def _sites(covariates: pd.DataFrame, recipe: Recipe) -> np.ndarray | None:
    """(visits,) One level for each combination of the columns that --site names."""
    columns = [covariates[column] for column in joined_columns(recipe.site, covariates)]
    return np.array(["+".join(row) for row in zip(*columns, strict=True)]) if columns else None


def _per_intracranial_volume(
    values: np.ndarray,
    regions: Sequence[str],
    visits: Visits,
    recipe: Recipe,
    scoring: bool,
    notes: list[str],
) -> Visits:
    """Divide the volumes in place, and set aside the visits that have nothing to divide by."""
    frame, asked = visits.covariates, str(recipe.icv)
    columns = sorted(filter(is_intracranial, frame))
    if asked.lower() != "auto" and (find(asked, frame) or not (scoring and columns)):
        columns = [require(asked, frame, "--icv")]
    if not columns:
        raise InputError("--icv: no column is named like eTIV or ICV. Name it, or join its table.")
    if words := [c for c in columns if not pd.api.types.is_numeric_dtype(frame[c])]:
        raise InputError(f"--icv: the column '{words[0]}' holds text among its numbers. Mend it.")
    divisor = np.full(len(values), np.nan)
    divisor[visits.row] = frame[columns].where(frame[columns] > 0).bfill(axis=1).iloc[:, 0]
    divided = _values.divide_volumes(values, regions, divisor)
    notes.append(f"Divided {divided:,} volumes by '{columns[0]}'; results are such fractions.")
    return visits.without(np.isnan(divisor[visits.row]), f"no '{columns[0]}'", notes)


def _resolved(recipe: Recipe, cohort: Cohort, subject: str, used: list[str]) -> Recipe:
    """The recipe that reads a new file as this one was read."""
    columns = [cohort.covariates[name] for name in used]
    return replace(
        recipe,
        # In another file, an unnamed column may be row numbers beside the real ids.
        subject=recipe.subject if subject.startswith("Unnamed") else subject,
        atlas=cohort.space.atlas,
        covariates=tuple(path for path in recipe.covariates if isinstance(path, str)),
        levels={
            str(column.name): sorted(set(column.dropna()))
            for column in columns
            if not pd.api.types.is_numeric_dtype(column)
        },
    )
