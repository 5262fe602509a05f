"""Subjects in blocks of one shape, so that their algebra runs as stacked arrays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from normfield.models.normative._data import Data

_CELLS = 400_000  # the size of a block's largest array: a few megabytes, to stay in cache
_FEWEST = 16  # subjects, below which a product with a large basis is slow; memory allowing


class Block(NamedTuple):
    """Subjects with equally many visits, and about as many *gaps*, or missing cells.

    Attributes:
        subjects: (subjects,) Their positions.
        rows: (visits, subjects) Their rows.
        visit, region: (subjects, gaps) Where each gap is.
        real: (subjects, gaps) False where the list of gaps is only padded.
    """

    subjects: np.ndarray
    rows: np.ndarray
    visit: np.ndarray
    region: np.ndarray
    real: np.ndarray


def blocks(data: Data, points: int = 1, most: int = _CELLS) -> Iterator[Block]:
    """Every subject once, in order of their number of gaps.

    Args:
        data: The subjects.
        points: How many posterior points a block will be held at, which limits its size.
        most: The most subjects in a block.
    """
    missing = np.isnan(data.y)
    gaps = padded = np.zeros_like(data.counts)
    if missing.any():
        gaps = np.add.reduceat(missing.sum(axis=1), data.starts)
        grain = 2 ** np.maximum(np.frexp(gaps)[1] - 3, 0)
        padded = -(-gaps // grain) * grain
    shapes = padded * (data.counts.max() + 1) + data.counts
    by_site = np.argsort(data.site[data.starts], kind="stable")
    for shape in sorted(set(shapes.tolist())):
        alike = by_site[shapes[by_site] == shape]
        visits, width = data.counts[alike[0]], padded[alike[0]]
        size = points * visits * max(visits, width) * max(missing.shape[1], width)
        step = min(max(_CELLS // size, min(_FEWEST, _FEWEST * _CELLS // size), 1), most)
        for first in range(0, len(alike), step):
            subjects = alike[first : first + step]
            rows = data.starts[subjects] + np.arange(visits)[:, None]
            real = np.arange(width) < gaps[subjects, None]
            visit, region = np.zeros((2, *real.shape), dtype=int)
            if width:
                _, visit[real], region[real] = np.nonzero(missing[rows.T])
            yield Block(subjects, rows, visit, region, real)
