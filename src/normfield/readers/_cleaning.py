"""The fifth stage: failed measurements become missing, and volumes are divided by head size."""

from dataclasses import replace

import numpy as np
import pandas as pd

from normfield._errors import InputError, count
from normfield.atlas import identify, measure_of
from normfield.readers._cells import codes
from normfield.readers._fitted_regions import WITHOUT_MEASUREMENTS
from normfield.readers._measures import Measures
from normfield.readers._notes import add_note, latest_notes, named
from normfield.readers._recipe import Recipe
from normfield.readers._values import sample
from normfield.readers._visits import Visits

_SIZES = ("thickness", "area", "volume")
_SIGNED_SHARE = 0.05  # With more negative cells than this, the values are residuals or scores.
_FAILURE_MARKS = 2  # With more distinct negative values, they are no marks such as -1 and -9.


def settle_rules(visits: Visits, measures: Measures, recipe: Recipe) -> Recipe:
    """The recipe, which keeps values of 0 or less if the sizes were logged or standardised."""
    if measures.are_images or "nonpositive" in recipe.keep:
        return recipe
    sizes = _are_sizes(visits.values, measures)
    negative = (visits.values < 0) & sizes
    if negative.any():
        negative &= ~codes(visits.values) & np.isfinite(visits.values)
    is_common = negative.sum() > _SIGNED_SHARE * len(visits.values) * sizes.sum()
    if not (is_common or len(np.unique(visits.values[negative])) > _FAILURE_MARKS):
        return recipe
    regions = named(np.array(measures.names)[negative.any(axis=0)])
    add_note(
        f"{regions} hold {count(negative.sum(), 'negative value')}, so the measures are taken to "
        "be logarithms or residuals, and values of 0 or less were kept."
    )
    return replace(recipe, keep=(*recipe.keep, "nonpositive"))


def without_failures(visits: Visits, measures: Measures, recipe: Recipe) -> Visits:
    """Blank the cells that are codes, infinite, or sizes of 0 or less, and drop empty visits."""
    values = visits.values
    if measures.are_images:
        return visits.without(np.isnan(values[visits.row]).any(axis=1), "no image")

    def blank(cells: np.ndarray, what: str, advice: str = "") -> None:
        if cells.any() and (used := cells[visits.row]).any():
            add_note(
                f"{what}, so {count(used.sum(), 'cell')} in "
                f"{named(np.array(measures.names)[used.any(axis=0)])} became missing "
                f"({named(visits.subject[used.any(axis=1)])}).{advice}"
            )
            np.copyto(values, np.nan, where=cells)

    blank(np.isinf(values), "A measurement cannot be infinite")
    if "codes" not in recipe.keep:
        blank(codes(values), "-999 and -9999 are codes", " If they are real, give --keep codes.")
    if "nonpositive" not in recipe.keep:
        blank(
            (values <= 0) & _are_sizes(values, measures),
            "A thickness, area or volume of 0 or less is a failed measurement",
            " If they are true zeros or logarithms, give --keep nonpositive.",
        )
    empty = np.isnan(values).all(axis=1)[visits.row]
    if empty.all() and recipe.is_of_model:
        raise InputError(f"No visit has any measurement. {latest_notes()} {WITHOUT_MEASUREMENTS}")
    return visits.without(empty, "no measurements")


def _are_sizes(values: np.ndarray, measures: Measures) -> np.ndarray:
    """(regions,) Which hold thicknesses, areas or volumes, by their names or their values."""
    sizes = np.isin(np.array(measures.kinds, dtype=str), _SIZES)
    regions = map(identify, measures.names)
    unsaid = np.array([r is not None and not r.measure and not r.affix for r in regions])
    cells = sample(values)[:, unsaid]
    if (cells > 0).any() and 1 < np.median(cells[cells > 0]) < 5 and (cells % 1 > 0).any():
        sizes |= unsaid
    return sizes


def per_intracranial_volume(visits: Visits, measures: Measures) -> Visits:
    """Divide the volumes, or else the regions of no stated measure, if --icv asks for it."""
    frame, columns = visits.covariates, visits.roles.icv
    if not columns:
        return visits
    if words := [c for c in columns if not pd.api.types.is_numeric_dtype(frame[c])]:
        raise InputError(f"--icv: the column '{words[0]}' holds text among its numbers. Mend it.")
    volumes = np.array([kind == "volume" for kind in measures.kinds])
    if not volumes.any():
        volumes = np.array([measure_of(name) is None for name in measures.names])
    if not volumes.any():
        raise InputError("--icv divides volumes, but no region is one. Add --measure volume.")
    divisor = np.full(len(visits.values), np.nan)
    divisor[visits.row] = frame[columns].where(frame[columns] > 0).bfill(axis=1).iloc[:, 0]
    np.divide(visits.values, divisor[:, None], out=visits.values, where=volumes)
    add_note(f"Divided {volumes.sum():,} volumes by '{columns[0]}'; results are such fractions.")
    return visits.without(np.isnan(divisor[visits.row]), f"no '{columns[0]}'")
