"""The measurements: which cells failed, which regions say nothing, which rows are copies."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from normfield._errors import InputError, count
from normfield.atlas import identify, measure_of
from normfield.readers._cells import codes
from normfield.readers._visits import Visits
from normfield.readers._wording import named

_SIZES = ("thickness", "area", "volume")
_MILLIMETRES = (0.5, 6.0)  # Where the median thickness of any human cortex lies.
_SIGNED = 0.05  # With a larger share of negative cells, the values are residuals or scores.
_SAMPLE = 2_000  # Rows from which to judge a table.
_LEAST_EVIDENCE = 3  # Observed cells: fewer may well be equal by chance.


def sample(values: np.ndarray) -> np.ndarray:
    """Evenly spaced rows, enough to judge a table by."""
    return values[:: 1 + len(values) // _SAMPLE]


def mark_failures(
    values: np.ndarray, regions: Sequence[str], visits: Visits, notes: list[str]
) -> None:
    """Turn into NaN, in place, the cells that are codes, infinite, or sizes of 0 or less."""

    def blank(cells: np.ndarray, what: str) -> None:
        if cells.any() and (used := cells[visits.row]).any():
            notes.append(
                f"{what}, so {count(used.sum(), 'cell')} in "
                f"{named(np.array(regions)[used.any(axis=0)])} became missing "
                f"({named(visits.subject[used.any(axis=1)])})."
            )
            np.copyto(values, np.nan, where=cells)

    blank(np.isinf(values), "A measurement cannot be infinite")
    blank(codes(values), "-999 and -9999 are codes")
    sizes = _are_sizes(values, regions)
    blank((values <= 0) & sizes, "A thickness, area or volume of 0 or less is a failed measurement")


def _are_sizes(values: np.ndarray, regions: Sequence[str]) -> np.ndarray:
    """(regions,) Which hold thicknesses, areas or volumes, as opposed to scores made from them."""
    sizes = np.array([measure_of(region) in _SIZES for region in regions])
    unsaid = np.array([bool(identify(r)) and measure_of(r) is None for r in regions])
    cells = sample(values)[:, unsaid]
    if (cells > 0).any() and 1 < np.median(cells[cells > 0]) < 5 and (cells % 1 > 0).any():
        sizes |= unsaid
    return sizes & ((values < 0).sum(axis=0)[sizes].sum() <= _SIGNED * len(values) * sizes.sum())


def doubt_units(
    values: np.ndarray, regions: Sequence[str], subject: np.ndarray, notes: list[str]
) -> None:
    """Say where thicknesses are not in millimetres."""
    thick = [i for i, r in enumerate(regions) if identify(r) and measure_of(r) == "thickness"]
    if not thick or (sample(values)[:, thick] < 0).any():
        return
    cells = values[:, thick]
    odd = (cells < _MILLIMETRES[0]) | (cells > _MILLIMETRES[1])
    visits = odd.sum(axis=1) > 0.4 * (~np.isnan(cells)).sum(axis=1)
    if visits.any():
        notes.append(
            f"Thicknesses near {np.median(cells[visits][odd[visits]]):.3g} are not in millimetres: "
            f"check the units of {count(visits.sum(), 'visit')} ({named(subject[visits])})."
        )


def divide_volumes(values: np.ndarray, regions: Sequence[str], icv: np.ndarray) -> int:
    """Divide the volumes, in place, or else the regions of no stated measure; count them."""
    measures = np.array([measure_of(region) or "" for region in regions])
    volumes = measures == ("volume" if "volume" in measures else "")
    if not volumes.any():
        raise InputError("--icv divides volumes, but no region is one. Add --measure volume.")
    np.divide(values, icv[:, None], out=values, where=volumes)
    return int(volumes.sum())


def informative(
    values: np.ndarray, regions: Sequence[str], notes: list[str], whose: str = ""
) -> np.ndarray:
    """(regions,) Which are neither empty nor constant. In a note, ``whose`` follows "regions"."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    empty, constant = np.isnan(low), (low == high) & (len(values) > 1)
    for faulty, kind in ((empty, "empty region"), (constant, "constant region")):
        if faulty.any():
            names = ", ".join(f"'{name}'" for name in np.array(regions)[faulty][:50])
            more = " and more" if faulty.sum() > 50 else ""
            notes.append(f"Set aside {count(faulty.sum(), kind)}{whose}: {names}{more}.")
    return ~(empty | constant)


def report_copies(values: np.ndarray, subject: np.ndarray, notes: list[str]) -> None:
    """Name different visits that have the same measurements: one scan, entered twice."""
    prints = pd.Series([hash(row.tobytes()) for row in values])
    rows = np.flatnonzero(prints.duplicated(keep=False))
    rows = rows[(~np.isnan(values[rows])).sum(axis=1) >= _LEAST_EVIDENCE]
    if len(rows):
        sets = pd.Series(subject[rows]).groupby(prints[rows].to_numpy())
        labels = [" = ".join(sorted(set(ids))[:4]) for _, ids in sets]
        notes.append(
            f"{count(len(rows), 'visit')} of {count(len(set(subject[rows])), 'subject')} have "
            f"measures identical to another visit's, in {count(len(labels), 'set')} "
            f"({named(labels)}). They were kept; check for scans entered twice."
        )
