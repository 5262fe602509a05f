"""Subjects in blocks of one shape, so that their algebra runs as stacked arrays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from normfield.models.normative._encoding import Data

_CELLS = 400_000  # the size of a block's largest array: a few megabytes, to stay in cache


class Block(NamedTuple):
    """Subjects with equally many visits and about as many missing cells.

    Attributes:
        subjects: (subjects,) Their positions.
        rows: (subjects, visits) Their rows.
        visit, region: (subjects, gaps) Where each missing cell is.
        real: (subjects, gaps) False where the list of gaps is only padded.
    """

    subjects: np.ndarray
    rows: np.ndarray
    visit: np.ndarray
    region: np.ndarray
    real: np.ndarray

    def at_gaps(self, by_visit: np.ndarray) -> np.ndarray:
        """Pick from (subjects, visits, ...) the visit of each gap: (subjects, gaps, ...)."""
        return by_visit[np.arange(len(self.rows))[:, None], self.visit]


def blocks(data: Data, most: int = _CELLS) -> Iterator[Block]:
    """Every subject, once, in order of their number of gaps. A block holds at ``most`` so many."""
    missing = np.isnan(data.y)
    regions = missing.shape[1]
    gaps = padded = np.zeros_like(data.counts)
    if missing.any():
        gaps = np.add.reduceat(missing.sum(axis=1), data.starts)
        grain = 2 ** np.maximum(np.frexp(gaps)[1] - 3, 0)
        padded = -(-gaps // grain) * grain
    shapes = padded * (data.counts.max() + 1) + data.counts
    for shape in sorted(set(shapes.tolist())):
        alike = (shapes == shape).nonzero()[0]
        visits, width = data.counts[alike[0]], padded[alike[0]]
        size = max(visits**2 * max(regions, data.x.shape[1] ** 2), visits * width * regions)
        step = min(_CELLS // size + 1, most)
        for first in range(0, len(alike), step):
            subjects = alike[first : first + step]
            rows = data.starts[subjects, None] + np.arange(visits)
            real = np.arange(width) < gaps[subjects, None]
            visit, region = np.zeros((2, *real.shape), dtype=int)
            if width:
                _, visit[real], region[real] = np.nonzero(missing[rows])
            yield Block(subjects, rows, visit, region, real)


def gap_products(block: Block, loading: np.ndarray, between: np.ndarray) -> np.ndarray:
    """(subjects, gaps, gaps) The sum over components of ``loading[m] between[m, n] loading[n]``.

    Args:
        loading: (subjects, gaps, components)
        between: (subjects, visits, visits, components), read at the two gaps' visits.
    """
    scaled = loading[:, :, None, :] * block.at_gaps(between)
    subjects, gaps, visits, _ = scaled.shape
    products = scaled.reshape(subjects, gaps * visits, -1) @ loading.transpose(0, 2, 1)
    products = products.reshape(subjects, gaps, visits, gaps)
    return np.take_along_axis(products, block.visit[:, None, None, :], axis=2)[:, :, 0]


def times(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``stack @ matrix`` as one large product, not many small ones."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:-1], matrix.shape[1])
