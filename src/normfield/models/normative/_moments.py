"""Predictive means and SDs, averaged over posterior points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from normfield.models.normative._blocks import Block, blocks, times
from normfield.models.normative._complete import complete_moments, suits
from normfield.models.normative._covariance import Car
from normfield.models.normative._encoding import Data
from normfield.models.normative._history import History, Predictor
from normfield.models.normative._mixture import Mixture, Pair, map_loading
from normfield.models.normative._point import Point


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
    by = complete_moments if suits(points, data) else block_moments
    pairs = by(points, car, data)
    return Moments(*(Normal(mean, np.sqrt(np.maximum(variance, 0))) for mean, variance in pairs))


def block_moments(points: Sequence[Point], car: Car, data: Data) -> list[Pair]:
    """Means and variances in the order of ``Moments``, with any sites and missing cells."""
    lengths = [*[len(data.y)] * 4, len(data.counts)]
    found = [np.full((2, n, data.y.shape[1]), np.nan) for n in lengths]
    loadings = [map_loading(point, car) for point in points]
    for block in blocks(data):
        own, means = data.at(block.rows), Mixture()
        within: list[np.ndarray | float] = [0.0] * len(found)
        for point, loading in zip(points, loadings, strict=True):
            centres, variances = zip(*_at_point(point, loading, own, block), strict=True)
            means.add(*centres)
            within = [total + new for total, new in zip(within, variances, strict=True)]
        places = [block.rows, block.rows, block.rows[:, 1:], block.rows, block.subjects]
        for out, place, (mean, between), total in zip(
            found, places, means.moments(), within, strict=True
        ):
            out[0, place], out[1, place] = mean, between + total / len(points)
    return [(mean, variance) for mean, variance in found]


def _at_point(point: Point, loading: Pair | None, data: Data, block: Block) -> list[Pair]:
    """Means and variances in the order of ``Moments``; forecasts are of later visits only."""
    basis, view = point.basis, point.view(data)
    gram, squares = point.gram(view.x), basis.back**2
    fresh = view.noise[..., None] * squares.sum(axis=0)
    of_mean = times(np.einsum("sjjk->sjk", gram), squares)

    visits = block.rows.shape[1]
    forecast = np.empty((2, *view.z[:, 1:].shape))
    for seen in range(1, visits):
        predictor = Predictor(History(point, block, view, seen), gram)
        forecast[0, :, seen - 1 : seen], forecast[1, :, seen - 1 : seen] = predictor.lasting(
            slice(seen, seen + 1)
        )
    predictor = Predictor(History(point, block, view, visits), gram)
    lasting, of_fit = predictor.lasting(slice(None))
    if loading is None:
        deviation = _mean_residual(view.residual - lasting, of_mean, fresh)
    else:
        deviation = predictor.field(*loading)

    next_mean, of_next = forecast[0], forecast[1] + fresh[:, 1:]
    of_cell, of_fit = of_mean + fresh + basis.lasting @ squares, of_fit + fresh
    if "site_stretch" in point.parameters:
        stretch, typical = view.stretch[..., None], view.stretch.mean(axis=1, keepdims=True)
        of_mean, of_cell, of_fit = (stretch**2 * v for v in (of_mean, of_cell, of_fit))
        next_mean, of_next = stretch[:, 1:] * next_mean, stretch[:, 1:] ** 2 * of_next
        lasting, deviation = stretch * lasting, (typical * deviation[0], typical**2 * deviation[1])
    return [
        (view.expected, of_mean),
        (view.expected, of_cell),
        (view.expected[:, 1:] + next_mean, of_next),
        (view.expected + lasting, of_fit),
        deviation,
    ]


def _mean_residual(residual: np.ndarray, of_mean: np.ndarray, fresh: np.ndarray) -> Pair:
    """The benchmarks' map, with the standard error that their own model gives it."""
    seen = ~np.isnan(residual)
    count = np.einsum("sjr->sr", seen, dtype=float)
    count[count == 0] = np.nan
    mean, variance, noise = (
        np.einsum("sjr->sr", np.where(seen, a, 0)) / count for a in (residual, of_mean, fresh)
    )
    return mean, variance + noise / count
