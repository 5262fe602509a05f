"""The fourth stage: from joined rows to visits, each with a subject, a time and covariates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from normfield._errors import InputError, count
from normfield.atlas import is_intracranial
from normfield.readers._columns import (
    SESSION,
    SESSION_NAMES,
    find,
    first_matching,
    parts_of,
    require,
    visible,
)
from normfield.readers._gather import Tables
from normfield.readers._ids import one_spelling
from normfield.readers._kinds import check_ids_across_sites, refuse_strays, typed, without_codes
from normfield.readers._measures import Measures
from normfield.readers._notes import add_note, latest_notes, named
from normfield.readers._recipe import Recipe
from normfield.readers._table import unused_faults, with_columns
from normfield.readers._time import Timing, choose_time, timing

Needed = Sequence[str] | Callable[[Sequence[str]], Sequence[str]]


@dataclass(frozen=True)
class Roles:
    """What the columns beside the measurements are for.

    Attributes:
        time: The time column and its unit.
        sites: The columns whose combination is the site.
        icv: The columns of intracranial volume, of which each visit uses its first filled one.
        used: The covariates that a model will use, and the sites.
    """

    time: Timing
    sites: list[str]
    icv: list[str]
    used: list[str]


@dataclass(frozen=True)
class Visits:
    """Rows on their way to a cohort. The large array is only indexed, and copied once at the end.

    Attributes:
        session: (visits,) Session labels, or None where there is none.
        row: (visits,) Each visit's row in ``values``.
        values: (rows, regions) The measurements of all rows, which later stages change in place.
            For images, a cell is the position of a path in ``paths``.
    """

    subject: np.ndarray
    time: np.ndarray
    session: np.ndarray
    covariates: pd.DataFrame
    row: np.ndarray
    values: np.ndarray
    paths: np.ndarray
    roles: Roles

    def __getitem__(self, picked: np.ndarray) -> Self:
        return replace(
            self,
            subject=self.subject[picked],
            time=self.time[picked],
            session=self.session[picked],
            covariates=self.covariates.iloc[picked].reset_index(drop=True),
            row=self.row[picked],
        )

    def without(self, faulty: np.ndarray, reason: str) -> Self:
        """Set aside some visits, by name; to lose them all is an error."""
        if faulty.all():
            raise InputError(f"No visit is left: all have {reason}. {latest_notes()}".strip())
        if not faulty.any():
            return self
        add_note(
            f"Set aside {count(faulty.sum(), 'visit')} with {reason} "
            f"({named(self.subject[faulty])})."
        )
        return self[~faulty]


def as_visits(
    rows: pd.DataFrame, tables: Tables, measures: Measures, recipe: Recipe, needed: Needed
) -> Visits:
    """The rows that can be placed in time, with their covariates as numbers or categories."""
    values, paths = _values(rows, measures)
    rows = rows.drop(columns=list(measures.columns.values()))
    if SESSION in rows and not first_matching(SESSION_NAMES, rows):
        rows = with_columns(rows, {"session": rows[SESSION]})
    rows, roles = _assign_roles(rows, tables, recipe, needed)
    subject, column = one_spelling(rows), roles.time.column
    written = pd.Series(roles.time.written, name=column)
    time = without_codes(written, subject, recipe) / roles.time.scale
    recipe = replace(recipe, site="+".join(roles.sites) or None)
    covariates = typed(rows[visible(rows)].reset_index(drop=True), roles.used, recipe, subject)
    if column and column not in recipe.categorical:
        covariates[column] = time
    check_ids_across_sites(covariates, subject, roles.sites, tables.subject, recipe)
    sessions = rows[SESSION] if SESSION in rows else pd.Series(None, rows.index, dtype=object)
    session = sessions.to_numpy(object, na_value=None)
    visits = Visits(subject, time, session, covariates, np.arange(len(rows)), values, paths, roles)
    return visits.without(np.isnan(time), f"no '{column}'")


def _values(rows: pd.DataFrame, measures: Measures) -> tuple[np.ndarray, np.ndarray]:
    """(rows, names) The numbers by which rows are compared, and the paths that they stand for."""
    if measures.are_images:
        codes, paths = pd.factorize(rows[list(measures.names)].to_numpy(object).ravel())
        return np.where(codes < 0, np.nan, codes).reshape(len(rows), -1), paths
    values = np.full((len(rows), len(measures.names)), np.nan, order="F")
    for i, name in enumerate(measures.names):
        if name in measures.columns:
            values[:, i] = rows[measures.columns[name]]
    return values, np.empty(0, dtype=object)


def _assign_roles(
    rows: pd.DataFrame, tables: Tables, recipe: Recipe, needed: Needed
) -> tuple[pd.DataFrame, Roles]:
    """Find the time, site and covariates, and give them the names by which they were asked for."""
    asker = "The model" if recipe.is_of_model else "The formula"
    wanted = needed(visible(rows)) if callable(needed) else needed
    time, icv = choose_time(rows, recipe), _icv_columns(rows, recipe)
    sites = [require(name, rows, "--site") for name in parts_of(recipe.site, rows)]
    names = {require(name, rows, asker): name for name in wanted}
    for table in tables.all:
        table.require_sound([*filter(None, [time]), *icv, *sites, *names])
    refuse_strays(tables.all, [column for column in names if column != time], recipe)
    rows = rows.drop(columns=unused_faults(tables.all), errors="ignore").rename(columns=names)
    sites, icv = ([names.get(column, column) for column in columns] for columns in (sites, icv))
    times = timing(rows, time and names.get(time, time), recipe)
    return rows, Roles(times, sites, icv, [*names.values(), *sites])


def _icv_columns(rows: pd.DataFrame, recipe: Recipe) -> list[str]:
    if not recipe.icv:
        return []
    usual = sorted(filter(is_intracranial, visible(rows)))
    if recipe.icv.lower() != "auto" and (
        recipe.typed("icv") or find(recipe.icv, rows) or not usual
    ):
        return [require(recipe.icv, rows, "--icv")]
    if not usual:
        raise InputError("--icv: no column is named like eTIV or ICV. Name it, or join its table.")
    return usual
