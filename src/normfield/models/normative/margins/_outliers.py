"""Gross cells and scans in a reference, told from a real tail by the gap that lies before them.

A robust regression names suspects, and the margins are fitted without them. A suspect returns if
that fit finds it plausible, or if it is only a little further out than something that was kept.
A real tail returns in this way one step at a time, and a mistyped cell does not.
"""

from typing import NamedTuple

import numpy as np

from normfield.models.normative.margins._rows import Rows
from normfield.models.normative.margins._start import LeastSquares, median

_CELL_LIMIT = 5.5  # no cell with a smaller score is gross
_SCAN_LIMIT = 4.0  # nor a scan, unless a quarter of its regions lie beyond this
_GAP = 1.3  # the ratio of two scores that counts as a gap
_FEWEST_REGIONS = 8  # in a scan that is judged as a whole
_MANY_ZEROS = 0.03  # the share from which a region's zeros are taken as true


class Gross(NamedTuple):
    """(visits, regions) The cells that are gross on their own, and (visits,) the gross scans."""

    cells: np.ndarray
    scans: np.ndarray

    @property
    def mask(self) -> np.ndarray:
        """(visits, regions) Every cell that is set aside."""
        return self.cells | self.scans[:, None]

    def among(self, suspects: "Gross") -> "Gross":
        """Those that were also suspects."""
        return Gross(self.cells & suspects.mask, self.scans & suspects.scans)


def suspects(y: np.ndarray, rows: Rows, *, gap: bool = False) -> tuple[Gross, np.ndarray]:
    """What lies far out in robust SDs, both as measured and, if positive, on the log scale; and
    (visits, regions) how far as measured.

    With ``gap``, a cell must already lie beyond one. Among an image cohort's millions of cells a
    real tail always has some far out, and the margins would be fitted again only to return them.
    """
    regression, positive = LeastSquares(rows), np.nanmin(y, axis=0) >= 0
    true_zeros = positive & ((y == 0).sum(axis=0) >= np.maximum(_MANY_ZEROS * len(y), 3))
    y = np.where(true_zeros & (y == 0), np.nan, y)
    scores = regression.robust_scores(y)
    size = np.abs(scores)
    if positive.any():
        own = y[:, positive]
        logs = np.log(own + 0.01 * median(np.where(own > 0, own, np.nan)))
        size[:, positive] = np.minimum(size[:, positive], np.abs(regression.robust_scores(logs)))
    size[:, (~np.isnan(y)).sum(axis=0) < 3 * rows.x.shape[1] + 5] = 0  # too few to tell
    return Gross(
        gross(size).cells if gap else size > _CELL_LIMIT, _scan_size(size) > _SCAN_LIMIT
    ), scores


def gross(z: np.ndarray) -> Gross:
    """What lies beyond a gap, among (visits, regions) scores."""
    size = np.abs(z)
    scans = _beyond_gap(_scan_size(size), _SCAN_LIMIT)
    return Gross(_beyond_gap(np.where(scans[:, None], 0, size), _CELL_LIMIT), scans)


def _scan_size(size: np.ndarray) -> np.ndarray:
    """(visits,) The upper quartile of each scan's sizes."""
    count = np.count_nonzero(~np.isnan(size), axis=1)
    quartile = np.sort(size, axis=1)[np.arange(len(size)), np.maximum(3 * count // 4 - 1, 0)]
    return np.where(count >= _FEWEST_REGIONS, quartile, 0)


def _beyond_gap(size: np.ndarray, limit: float) -> np.ndarray:
    ranked = np.append(0, np.sort(size[size > limit / _GAP]))
    gaps = ranked[1:][ranked[1:] > np.maximum(_GAP * ranked[:-1], limit)]
    return size >= (gaps[0] if len(gaps) else np.inf)
