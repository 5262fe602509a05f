"""Predictive means and SDs, averaged over posterior points (Supplementary Proposition S2)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from normfield.models.normative._data import Data
from normfield.models.normative.solvers import History, Point, Process, blocks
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
    results = [np.empty((2, length, data.y.shape[1])) for length in lengths]
    normative, expected, forecast, fitted, deviation = results
    forecast[:, data.starts] = np.nan
    field = _Map(points) if points[0].map_covariance is not None else None
    for block in blocks(data, len(points)):
        process, rows = Process(points, data, block), block.rows
        to_regions, histories = process.basis.back.mT, process.histories()
        squares, all_visits = to_regions**2, slice(0, len(rows))
        of_mean = squares @ np.einsum("tt...->t...", process.of_mean)
        of_cell = squares @ np.einsum("tt...->t...", process.covariance)
        normative[:, rows] = mean, variance = _mixed(process.expected, of_mean)
        expected[:, rows] = mean, variance + of_cell.mean(axis=1).mT
        for t, earlier in enumerate(histories[:-1], start=1):
            visit = slice(t, t + 1)
            mean, change = earlier.predict(to_regions, process.covariance[visit, :t], visit)
            forecast[:, rows[visit]] = _mixed(
                process.expected[visit] + mean, of_cell[visit] + change
            )
        lasting, change = histories[-1].predict(to_regions, process.lasting, all_visits)
        fitted[:, rows] = _mixed(process.expected + lasting, of_cell + change)
        own = field.given(histories[-1]) if field else _mean_residual(process, lasting, of_mean)
        # A site's stretch enlarges the map with all the rest.
        stretch = process.loading.mean(axis=0)
        deviation[:, block.subjects[None]] = _mixed(stretch * own[0], stretch**2 * own[1])
    return Moments(*(Normal(mean, np.sqrt(np.maximum(variance, 0))) for mean, variance in results))


def _mixed(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (targets, points, regions, subjects) to the mixture's (targets, subjects, regions)."""
    count = mean.shape[1]
    if count == 1:
        return mean[:, 0].mT, variance[:, 0].mT
    centre = mean.sum(axis=1) / count
    apart = mean - centre[:, None]
    return centre.mT, (np.einsum("qprs,qprs->qrs", apart, apart) + variance.sum(axis=1)).mT / count


class _Map:
    """The map's covariance with the components, and its prior variance, at each point."""

    def __init__(self, points: Sequence[Point]) -> None:
        self.to_regions = np.array([p.map_covariance @ p.basis.forward for p in points])
        variances = [
            np.diag(np.asarray(p.map_covariance)) if p.map_variance is None else p.map_variance
            for p in points
        ]
        self.variance = np.array(variances)[..., None]

    def given(self, history: History) -> tuple[np.ndarray, np.ndarray]:
        """Its conditional mean and variance."""
        mean, change = history.predict(self.to_regions, history.process.loading[None])
        return mean, self.variance + change


def _mean_residual(
    process: Process, lasting: np.ndarray, of_mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The benchmarks' map, with the standard error that their own model gives it."""
    seen = ~np.isnan(process.residual[:, :1])
    with np.errstate(invalid="ignore"):
        share = seen / seen.sum(axis=0) / process.loading
    residual = process.residual - lasting
    residual = np.nan_to_num(residual) if process.block.real.size else residual
    noise = np.einsum("tt...->t...", process.noise) * (process.basis.back**2).sum(axis=1)[..., None]
    variance = share * (of_mean / process.loading + share * noise)
    return (share * residual).sum(axis=0)[None], variance.sum(axis=0)[None]


def draw(point: Point, data: Data, rng: np.random.Generator) -> np.ndarray:
    """(visits, regions) Measurements of new subjects with these covariates, sites and times."""
    regions, scale = data.y.shape[1], point.site_scale[data.site, None]
    lasting = rng.standard_normal((len(data.counts), regions)) * np.sqrt(point.basis.lasting)
    lasting = np.repeat(lasting, data.counts, axis=0) * (scale if point.stretch else 1)
    noise = rng.standard_normal(data.y.shape)
    for rows in data.rows_by_count():
        noise[rows] = np.linalg.cholesky(point.visit_correlation(data.time[rows])) @ noise[rows]
    return data.x @ point.draw_beta(rng, 1)[0] + (lasting + scale * noise) @ point.basis.back
