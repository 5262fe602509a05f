"""Missing cells in the fit, by data augmentation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from normfield.models.normative._blocks import Block
from normfield.models.normative._encoding import Data
from normfield.models.normative._history import History, times
from normfield.models.normative._point import Point


def impute(point: Point, data: Data, gappy: Sequence[Block], rng: np.random.Generator) -> Data:
    """Draw the coefficients, and then each missing cell given its subject's observed ones."""
    expected = replace(point, beta=point.draw_beta(rng, 1)[0]).expected(data)
    y = data.y.copy()
    for block in gappy:
        z = times(np.nan_to_num(y[block.rows] - expected[block.rows]), point.basis.forward)
        history = History(point, block, z, point.noise(data.site[block.rows]), z.shape[1])
        white = rng.standard_normal((*block.real.shape, 1))
        drawn = history.gap_mean + (np.linalg.cholesky(history.gap_covariance) @ white)[..., 0]
        cells = block.at_gaps(block.rows)[block.real], block.region[block.real]
        y[cells] = expected[cells] + drawn[block.real]
    return data._replace(y=y)


def roughly_filled(data: Data) -> Data:
    """A start: the subject's own mean in that region, or else the region's."""
    seen = ~np.isnan(data.y)
    sums = np.add.reduceat(np.where(seen, data.y, 0), data.starts)
    means = sums / np.maximum(np.add.reduceat(seen, data.starts, dtype=int), 1)
    return data._replace(y=np.where(seen, data.y, np.repeat(means, data.counts, axis=0)))


def sweeps(data: Data) -> tuple[int, int]:
    """How many sweeps to discard and to keep.

    The chain forgets its start at about the rate at which the worst region is missing. The number
    kept holds the Monte Carlo error of a posterior mean near 0.04 posterior SD.
    """
    share = np.isnan(data.y).mean(axis=0)
    rate = np.clip(2 * share.max(), 0.05, 0.8)
    kept = np.clip(1200 * max(share.mean(), share.max() / 4), 8, 160)
    return int(np.ceil(np.log(1e-3) / np.log(rate))), int(kept)
