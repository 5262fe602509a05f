"""Predictive means and SDs, averaged over posterior points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from normfield.models.normative._blocks import Block, blocks
from normfield.models.normative._covariance import Car, map_covariance
from normfield.models.normative._encoding import Data
from normfield.models.normative._history import History, Predictor, times
from normfield.models.normative._point import Point

Pair = tuple[np.ndarray, np.ndarray]


class Normal(NamedTuple):
    """A mean and an SD for each cell."""

    mean: np.ndarray
    sd: np.ndarray


class Moments(NamedTuple):
    """All are (visits, regions) but ``deviation``, which is (subjects, regions).

    Attributes:
        normative: The normative mean itself.
        expected: A measurement, knowing nothing of the subject but their covariates.
        forecast: A measurement, given the subject's earlier visits; NaN at the first.
        fitted: A repeat of the measurement, given all the subject's visits.
        deviation: The map u. A model without one gives the mean residual less b.
    """

    normative: Normal
    expected: Normal
    forecast: Normal
    fitted: Normal
    deviation: Normal


def moments(points: Sequence[Point], car: Car, data: Data) -> Moments:
    """The moments of the equally weighted mixture of the points' Gaussians."""
    regions, grouped = data.y.shape[1], list(blocks(data))
    sums = [np.zeros((5, 2, *block.rows.shape, regions)) for block in grouped]
    for point in points:
        field = map_covariance(point.parameters, car) if "tau_u" in point.parameters else None
        loading = None if field is None else (point.basis.forward.T @ field, np.diag(field))
        expected = point.expected(data)
        for block, total in zip(grouped, sums, strict=True):
            pairs = _at_point(point, loading, data, block, expected[block.rows])
            for (mean, variance), (first, second) in zip(pairs, total, strict=True):
                first += mean
                second += variance + mean**2
    whole = np.empty((5, 2, len(data.y), regions))
    for block in grouped:
        whole[:, :, block.rows] = sums.pop(0)
    whole /= len(points)
    whole[:, 1] = np.sqrt(np.maximum(whole[:, 1] - whole[:, 0] ** 2, 0))
    normative, expected_, forecast, fitted = (Normal(*pair) for pair in whole[:4])
    return Moments(normative, expected_, forecast, fitted, Normal(*whole[4][:, data.starts]))


def _at_point(
    point: Point, loading: Pair | None, data: Data, block: Block, expected: np.ndarray
) -> list[Pair]:
    """Means and variances, in the order of ``Moments``, broadcastable to ``expected``."""
    basis, visits = point.basis, block.rows.shape[1]
    residual = data.y[block.rows] - expected
    z = times(
        np.where(np.isnan(residual), 0, residual) if block.real.size else residual, basis.forward
    )
    noise, gram = point.noise(data.site[block.rows]), point.gram(data.x[block.rows])
    squares = basis.back**2
    fresh = noise[..., None] * squares.sum(axis=0)
    of_mean = times(np.einsum("sjjk->sjk", gram), squares)

    forecast = np.full((2, *z.shape), np.nan)
    for seen in range(1, visits):
        next_visit = slice(seen, seen + 1)
        predictor = Predictor(History(point, block, z, noise, seen), gram)
        forecast[0, :, next_visit], forecast[1, :, next_visit] = predictor.lasting(next_visit)
    predictor = Predictor(History(point, block, z, noise, visits), gram)
    lasting, of_fit = predictor.lasting(slice(None))
    if loading is None:
        deviation = _mean_residual(residual - lasting, of_mean, fresh)
    else:
        deviation = predictor.field(*loading)
    return [
        (expected, of_mean),
        (expected, of_mean + basis.lasting @ squares + fresh),
        (expected + forecast[0], forecast[1] + fresh),
        (expected + lasting, of_fit + fresh),
        (deviation[0][:, None], deviation[1][:, None]),
    ]


def _mean_residual(residual: np.ndarray, of_mean: np.ndarray, fresh: np.ndarray) -> Pair:
    """The benchmarks' map, with the standard error that their own model gives it."""
    seen = ~np.isnan(residual)
    count = np.where(seen.any(axis=1), seen.sum(axis=1), np.nan)
    mean, variance, noise = (a.sum(axis=1, where=seen) / count for a in (residual, of_mean, fresh))
    return mean, variance + noise / count
