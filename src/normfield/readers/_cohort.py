"""The last stage: the visits, their sites and their locations as a cohort."""

import numpy as np

from normfield._errors import InputError
from normfield.cohort import Cohort
from normfield.readers._columns import visible
from normfield.readers._gather import Tables
from normfield.readers._geometry import choose_atlas
from normfield.readers._kinds import doubt_traits
from normfield.readers._measures import Measures
from normfield.readers._notes import add_note
from normfield.readers._recipe import Recipe
from normfield.readers._values import doubt_units, informative, report_copies
from normfield.readers._visits import Visits
from normfield.space import Space

ONE_VISIT = (
    "Every subject has one visit, so the data cannot separate a subject's lasting deviation from "
    "the noise of a visit, nor show change."
)


def as_cohort(
    visits: Visits, tables: Tables, measures: Measures, recipe: Recipe, fitted: Space | None
) -> Cohort:
    """The visits that have a site, at a model's locations or else at those that vary."""
    for column in visits.roles.sites:
        visits = visits.without(visits.covariates[column].isna().to_numpy(), f"no '{column}'")
    values = np.take(visits.values, visits.row, axis=0)
    if measures.are_images:
        from normfield.readers._images import read_images

        paths = [tuple(row) for row in visits.paths[values.astype(int)]]
        values, space = read_images(paths, recipe.mask, fitted, mesh=recipe.coords)
    else:
        if fitted is None:
            visits, values, space = _at_informative_regions(
                visits, values, tables, measures, recipe
            )
        else:
            space = fitted
            shown = {"dk", "dkt"} & {table.atlas for table in tables.main}
            if space.atlas in ("dk", "dkt") and shown - {space.atlas}:
                add_note("The model and these data are of different atlases, dk and dkt.")
        doubt_units(values, space.names, visits.subject)
    report_copies(values, visits.subject)
    doubt_traits(visits.covariates, visits.subject)
    subject, values = visits.subject.astype(str), np.ascontiguousarray(values)
    cohort = Cohort(values, subject, visits.time, visits.covariates, space, _sites(visits))
    if fitted is None and cohort.visit_counts.max() == 1:
        add_note(ONE_VISIT)
    return cohort


def _at_informative_regions(
    visits: Visits, values: np.ndarray, tables: Tables, measures: Measures, recipe: Recipe
) -> tuple[Visits, np.ndarray, Space]:
    if not (kept := informative(values, measures.names)).any():
        raise InputError("Every region is empty or constant. Check --regions.")
    if not kept.all():
        values = values[:, kept]
        blank = np.isnan(values).all(axis=1)
        visits, values = visits.without(blank, "no measurements"), values[~blank]
    regions = [name for name, is_kept in zip(measures.names, kept, strict=True) if is_kept]
    atlas = choose_atlas(regions, {table.atlas for table in tables.main}, recipe.atlas)
    columns = {column for table in tables.main for column in visible(table.frame)}
    return visits, values, measures.geometry.space(regions, atlas, columns)


def _sites(visits: Visits) -> np.ndarray | None:
    """(visits,) One level for each combination of the columns that --site names."""
    if not visits.roles.sites:
        return None
    rows = list(zip(*(visits.covariates[column] for column in visits.roles.sites), strict=True))
    sites = np.array(["+".join(row) for row in rows])
    if len(set(sites)) < len(set(rows)):
        raise InputError("--site: two combinations of levels read alike. Take '+' out of them.")
    return sites
