"""Predictive means and SDs, averaged over posterior points (Supplementary Proposition S2)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from normfield.models.normative._data import Data
from normfield.models.normative.solvers import History, Point, blocks, diagonal, in_regions
from normfield.prediction import Normal


class Moments(NamedTuple):
    """All are (visits, regions) but ``deviation``, which is (subjects, regions).

    Attributes:
        normative: The normative mean itself.
        expected: A measurement, knowing nothing of the subject but their covariates.
        forecast: A measurement, given the subject's earlier visits; NaN at the first.
        fitted: A repeat of the measurement with new noise, given all the subject's visits.
        deviation: The map u. A model without one gives the mean residual less b.
    """

    normative: Normal
    expected: Normal
    forecast: Normal
    fitted: Normal
    deviation: Normal


def moments(points: Sequence[Point], data: Data) -> Moments:
    """The moments of the equally weighted mixture of the points' Gaussians.

    Args:
        points: One or more posterior points.
        data: The subjects to score. Each is conditioned on their own observed cells only.
    """
    lengths = *[len(data.y)] * 4, len(data.counts)
    result = Moments(*(Normal(*np.empty((2, length, data.y.shape[1]))) for length in lengths))
    result.forecast.mean[data.starts] = result.forecast.sd[data.starts] = np.nan
    if has_map := points[0].map_covariance is not None:
        to_map = np.array([point.map_covariance @ point.basis.forward for point in points])
        of_map = np.array([point.prior_map_variance for point in points])[:, None]
    for block in blocks(data, len(points)):
        history, rows = History(points, data, block), block.rows
        to_regions, expected = history.basis.back.mT, history.expected
        of_cell = in_regions(to_regions, diagonal(history.covariance))
        mean, variance = _mixed(expected, in_regions(to_regions, diagonal(history.of_mean)))
        _put(result.expected, rows, mean, variance + of_cell)
        _put(result.normative, rows, mean, variance)
        if len(rows) > 1:
            mean, change = history.forecasts()
            _put(result.forecast, rows[1:], *_mixed(expected[1:] + mean, change + of_cell[1:]))
        lasting, change = history.given_all(to_regions, history.lasting, with_mean=True)
        _put(result.fitted, rows, *_mixed(expected + lasting, change + of_cell))
        stretch = history.loading.mean(axis=0)  # 1, or a site's, which enlarges the map too
        if has_map:
            cross = (stretch * history.loading)[None]
            mean, variance = history.given_all(to_map, cross, with_mean=False)
            variance += (stretch.mT**2 * of_map).mean(axis=0)
        else:
            mean, variance = _mean_residual(history, lasting, stretch)
        _put(result.deviation, block.subjects[None], *_mixed(mean, variance))
    return result


def _mixed(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mixture's moments, from (targets, points, ...) means and the points' mean variance."""
    count = mean.shape[1]
    if count == 1:
        return mean[:, 0], variance
    centre = mean.sum(axis=1) / count
    apart = mean - centre[:, None]
    return centre, variance + np.einsum("qpsr,qpsr->qsr", apart, apart) / count


def _put(normal: Normal, rows: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> None:
    """Write (targets, subjects, regions) moments into their (targets, subjects) rows."""
    normal.mean[rows], normal.sd[rows] = mean, np.sqrt(np.abs(variance))


def _mean_residual(
    history: History, lasting: np.ndarray, stretch: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The benchmarks' map, with the standard error that their own model gives it."""
    residual, share = history.residual - lasting, np.full((1, 1, 1), 1 / len(lasting))
    if history.block.real.size:
        seen = ~np.isnan(residual[:, 0])
        with np.errstate(invalid="ignore"):
            residual, share = np.nan_to_num(residual), seen / seen.sum(axis=0)
    to_regions, unit = history.basis.back.mT, stretch / history.loading
    of_mean = in_regions(to_regions, unit**2 * diagonal(history.of_mean))
    noise = (unit**2 * diagonal(history.noise)).mT * (to_regions**2).sum(axis=2)[:, None]
    variance = (share * (of_mean + share * noise.mean(axis=1))).sum(axis=0)
    return (share[:, None] * unit.mT * residual).sum(axis=0)[None], variance[None]


def draw(point: Point, data: Data, rng: np.random.Generator) -> np.ndarray:
    """(visits, regions) Measurements of new subjects with these covariates, sites and times."""
    regions, scale = data.y.shape[1], point.site_scale[data.site, None]
    lasting = rng.standard_normal((len(data.counts), regions)) * np.sqrt(point.basis.lasting)
    lasting = np.repeat(lasting, data.counts, axis=0) * (scale if point.stretch else 1)
    noise = rng.standard_normal(data.y.shape)
    for rows in data.rows_by_count():
        noise[rows] = np.linalg.cholesky(point.visit_correlation(data.time[rows])) @ noise[rows]
    return data.x @ point.draw_beta(rng, 1)[0] + (lasting + scale * noise) @ point.basis.back
