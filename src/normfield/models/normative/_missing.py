"""Missing cells in the fit, by data augmentation. They are taken to be missing at random."""

from dataclasses import replace

import numpy as np

from normfield.models.normative._data import Data
from normfield.models.normative.solvers import History, Point, blocks


def impute(point: Point, data: Data, rng: np.random.Generator) -> Data:
    """Complete data: a draw of the coefficients, and then of each subject's missing cells.

    Args:
        point: The covariances, and the coefficients' posterior.
        data: Data with NaN in the missing cells. The observed ones are conditioned on.
        rng: The source of the draws.
    """
    point, y = replace(point, beta=point.draw_beta(rng, 1)[0]), data.y.copy()
    for block in (block for block in blocks(data) if block.real.size):
        history, subjects = History([point], data, block), np.arange(len(block.real))[:, None]
        gaps = history.gaps()
        assert gaps
        white = rng.standard_normal(gaps.mean.shape)
        residual = (gaps.mean + np.linalg.cholesky(gaps.covariance) @ white)[0, :, :, 0]
        values = history.expected[block.visit, 0, subjects, block.region] + residual
        rows = block.rows[block.visit, subjects]
        y[rows[block.real], block.region[block.real]] = values[block.real]
    return replace(data, y=y)


def roughly_filled(data: Data) -> Data:
    """A start: each missing cell is the subject's own mean in that region, or else 0."""
    seen = ~np.isnan(data.y)
    if seen.all():
        return data
    sums = np.add.reduceat(np.where(seen, data.y, 0), data.starts)
    means = sums / np.maximum(np.add.reduceat(seen, data.starts, dtype=int), 1)
    return replace(data, y=np.where(seen, data.y, np.repeat(means, data.counts, axis=0)))


def sweeps(data: Data) -> tuple[int, int]:
    """How many imputations to discard, and how many to keep; none for complete data.

    The chain forgets its start at about the rate at which the worst region is missing. The number
    kept holds the Monte Carlo error of a posterior mean near 0.04 posterior SD.
    """
    missing = np.isnan(data.y)
    if not missing.any():
        return 0, 0
    share = missing.mean(axis=0)
    rate = min(2 * share.max(), 0.8)
    kept = min(1200 * max(share.mean(), share.max() / 4), 160)
    return int(np.ceil(np.log(1e-3) / np.log(rate))), int(np.ceil(kept))
