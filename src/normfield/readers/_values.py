"""Checks of the measurements: their units, regions that say nothing, rows that are copies."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from normfield._errors import count, listing
from normfield.atlas import identify, measure_of
from normfield.readers._notes import add_note, named

_MILLIMETRES = (0.5, 6.0)  # Where the median thickness of any human cortex lies.
_SAMPLE = 2_000  # Rows from which to judge a table.
_LEAST_EVIDENCE = 3  # Observed cells: fewer may well be equal by chance.


def sample(values: np.ndarray) -> np.ndarray:
    """Evenly spaced rows, enough to judge a table by."""
    return values[:: 1 + len(values) // _SAMPLE]


def doubt_units(values: np.ndarray, regions: Sequence[str], subject: np.ndarray) -> None:
    """Say where thicknesses are not in millimetres."""
    thick = [i for i, r in enumerate(regions) if identify(r) and measure_of(r) == "thickness"]
    if not thick or (sample(values)[:, thick] < 0).any():
        return
    cells = values[:, thick]
    odd = (cells < _MILLIMETRES[0]) | (cells > _MILLIMETRES[1])
    visits = odd.sum(axis=1) > 0.4 * (~np.isnan(cells)).sum(axis=1)
    if visits.any():
        add_note(
            f"Thicknesses near {np.median(cells[visits][odd[visits]]):.3g} are not in millimetres: "
            f"check the units of {count(visits.sum(), 'visit')} ({named(subject[visits])})."
        )


def informative(
    values: np.ndarray, regions: Sequence[str], whose: str = "", noun: str = "region"
) -> np.ndarray:
    """(regions,) Which are neither empty nor constant. A note calls each a ``noun``, ``whose``."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    empty, constant = np.isnan(low), (low == high) & (len(values) > 1)
    for faulty, kind in ((empty, f"empty {noun}"), (constant, f"constant {noun}")):
        if faulty.any():
            names = listing(np.array(regions)[faulty], 50 if noun == "region" else 3)
            add_note(f"Set aside {count(faulty.sum(), kind)}{whose}: {names}.")
    return ~(empty | constant)


def report_copies(values: np.ndarray, subject: np.ndarray) -> None:
    """Name different visits that have the same measurements: one scan, entered twice."""
    prints = pd.Series([hash(row.tobytes()) for row in values])
    rows = np.flatnonzero(prints.duplicated(keep=False))
    rows = rows[(~np.isnan(values[rows])).sum(axis=1) >= _LEAST_EVIDENCE]
    if len(rows):
        sets = pd.Series(subject[rows]).groupby(prints[rows].to_numpy())
        labels = [" = ".join(sorted(set(ids))[:4]) for _, ids in sets]
        add_note(
            f"{count(len(rows), 'visit')} of {count(len(set(subject[rows])), 'subject')} have "
            f"measures identical to another visit's, in {count(len(labels), 'set')} "
            f"({named(labels)}). They were kept; check for scans entered twice."
        )
