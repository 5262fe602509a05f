"""Reading, as a line of stages: users' files in, a cohort and the account of its reading out."""

from collections.abc import Collection, Sequence
from dataclasses import fields, replace

import pandas as pd

from normfield._errors import InputError
from normfield.cohort import Cohort
from normfield.readers._account import facts
from normfield.readers._cleaning import per_intracranial_volume, settle_rules, without_failures
from normfield.readers._cohort import as_cohort
from normfield.readers._duplicates import distinct_visits
from normfield.readers._gather import Tables, gather
from normfield.readers._measures import Measures, choose_measures, join_tables
from normfield.readers._notes import collecting
from normfield.readers._recipe import Reading, Recipe
from normfield.readers._size import refuse_oversized
from normfield.readers._table import Source
from normfield.readers._visits import Needed, Roles, as_visits
from normfield.space import Space


def read(
    sources: Sequence[Source],
    recipe: Recipe,
    *,
    needed: Needed = (),
    space: Space | None = None,
    typed: Collection[str] = (),
) -> Reading:
    """Read tables, or FreeSurfer's folders, as one cohort.

    Args:
        sources: Paths or data frames.
        recipe: The reading options.
        needed: The covariates that will be used, or a function that picks them from the columns.
            They are checked, and named as asked; visits that lack one are left in.
        space: A fitted model's locations. The cohort then has exactly these, in their order,
            and ``recipe`` should be the one that the fit's reading returned.
        typed: With ``space``, the options that the user gave anew, which must be obeyed.

    Example:
        ``read(["visits.csv"], Recipe(site="scanner"), needed=["age"]).cohort``
    """
    if space is not None:
        recipe = replace(
            recipe, remembered=tuple(f.name for f in fields(Recipe) if f.name not in typed)
        )
    try:
        with collecting() as notes:
            refuse_oversized(sources, recipe, space)
            tables = gather(sources, recipe, space.names if space else ())
            measures = choose_measures(tables, recipe, space)
            rows = join_tables(tables, measures, recipe)
            visits = as_visits(rows, tables, measures, recipe, needed)
            del rows  # It holds a second copy of the measurements.
            recipe = settle_rules(visits, measures, recipe)
            visits = without_failures(visits, measures, recipe)
            visits = distinct_visits(visits, recipe)
            visits = per_intracranial_volume(visits, measures)
            cohort = as_cohort(visits, tables, measures, recipe, space)
    except MemoryError:
        raise InputError(
            "There is not enough memory to read these data. Keep only the columns that you need, "
            "or split the subjects over several runs."
        ) from None
    recipe = _resolved(recipe, tables, measures, visits.roles, cohort)
    return Reading(cohort, recipe, facts(cohort, visits.roles.time, tables), tuple(notes))


def _resolved(
    recipe: Recipe, tables: Tables, measures: Measures, roles: Roles, cohort: Cohort
) -> Recipe:
    """The recipe that reads a new file as this one was read."""
    columns = [cohort.covariates[name] for name in roles.used]
    return replace(
        recipe,
        # In another file, an unnamed column may be row numbers beside the real ids.
        subject=recipe.subject if tables.subject.startswith("Unnamed") else tables.subject,
        time=roles.time.column,
        time_unit=roles.time.unit,
        date_order=tables.date_order,
        site="+".join(roles.sites) or None,
        atlas=cohort.space.atlas,
        covariates=tuple(path for path in recipe.covariates if isinstance(path, str)),
        levels={
            str(column.name): sorted(set(column.dropna()))
            for column in columns
            if not pd.api.types.is_numeric_dtype(column)
        },
        implied_measure=measures.implied,
        remembered=(),
    )
