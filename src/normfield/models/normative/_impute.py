"""Missing cells in the fit, by data augmentation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from normfield.models.normative._blocks import Block
from normfield.models.normative._encoding import Data
from normfield.models.normative._history import History
from normfield.models.normative._point import Point


def impute(point: Point, data: Data, gappy: Sequence[Block], rng: np.random.Generator) -> Data:
    """Draw the coefficients, and then each missing cell given its subject's observed ones."""
    point, y = replace(point, beta=point.draw_beta(rng, 1)[0]), data.y.copy()
    for block in gappy:
        view = point.view(data.at(block.rows))
        history = History(point, block, view, block.rows.shape[1])
        white = rng.standard_normal((*block.real.shape, 1))
        drawn = history.gap_mean + (np.linalg.cholesky(history.gap_covariance) @ white)[..., 0]
        rows = block.at_gaps(block.rows)
        expected = view.expected[np.arange(len(rows))[:, None], block.visit, block.region]
        values = expected + point.by_site("site_stretch", data.site[rows]) * drawn
        y[rows[block.real], block.region[block.real]] = values[block.real]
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
