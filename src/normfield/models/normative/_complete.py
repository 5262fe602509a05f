"""Predictive moments where no cell is missing and every visit has the same noise.

A history then matters only through its sums of x and y, and a variance is a quadratic form in x
that depends on the number of visits alone. So variances are averaged over the points before they
meet the data, which makes this several times quicker than conditioning block by block.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from normfield.models.normative._covariance import Car
from normfield.models.normative._encoding import Data
from normfield.models.normative._mixture import Mixture, Pair, map_loading
from normfield.models.normative._point import Point
from normfield.models.normative._regression import outer_rows

_CELLS = 10_000_000  # of the largest array of products; beyond it, blocks take less memory


def suits(points: Sequence[Point], data: Data) -> bool:
    """Whether ``complete_moments`` applies."""
    uneven = {"site_scale", "site_stretch", "shared"} & points[0].parameters.keys()
    rows = max(len(data.x), len(points) * data.y.shape[1] * data.counts.max())
    return not uneven and 3 * rows * data.x.shape[1] ** 2 <= _CELLS and not np.isnan(data.y).any()


class _Forms(NamedTuple):
    """Variances as (..., features, regions) weights, each averaged over the points.

    Attributes:
        of_mean: Of the normative mean, on the products of x with itself.
        given: For each number of visits seen, of a measurement, on the features of
            ``_features``.
        of_map: Likewise of the map, on the products of the sums of x, and 1.
        noise: (regions,) Of one visit.
        lasting: (regions,) Of b + u.
    """

    of_mean: np.ndarray
    given: np.ndarray
    of_map: np.ndarray
    noise: np.ndarray
    lasting: np.ndarray


def complete_moments(points: Sequence[Point], car: Car, data: Data) -> list[Pair]:
    """Means and variances in the order of ``Moments``, with NaN for a first visit's forecast."""
    x, width, counts = data.x, data.x.shape[1], data.counts
    seen = np.arange(1, len(x) + 1) - np.repeat(data.starts, counts)
    sums = np.hstack([x, data.y])
    for number in range(2, counts.max() + 1):
        rows = np.flatnonzero(seen == number)
        sums[rows] += sums[rows - 1]
    last = data.starts + counts - 1
    whole, numbers = np.repeat(last, counts), np.arange(counts.max() + 1)[:, None]
    loadings = [map_loading(point, car) for point in points]

    means = Mixture()
    for point, loading in zip(points, loadings, strict=True):
        forward, back, lasting, _ = point.basis
        score = sums @ np.vstack([-point.beta @ forward, forward])
        score *= (1 / (1 + numbers * lasting)).take(seen, axis=0)
        own, mean = score @ (lasting[:, None] * back), x @ point.beta
        if loading is None:
            total = sums[last, width:] - sums[last, :width] @ point.beta
            deviation = total / counts[:, None] - own[last]
        else:
            deviation = score[last] @ loading[0]
        means.add(mean, mean[1:] + own[:-1], mean + own.take(whole, axis=0), deviation)
    (mean, of_mean), (forecast, of_next), (fitted, of_fit), (deviation, of_map) = means.moments()

    forms = _forms(points, loadings, numbers[..., None])
    sum_x, within = sums[:, :width], outer_rows(x) @ forms.of_mean
    of_mean += within
    of_next += _by_number(_features(x[1:], sum_x[:-1]), seen[:-1], forms.given)
    of_fit += _by_number(_features(x, sum_x[whole]), seen[whole], forms.given)
    if loadings[0] is None:
        of_map += (np.add.reduceat(within, data.starts) + forms.noise) / counts[:, None]
    else:
        features = np.column_stack([outer_rows(sum_x[last]), np.ones(len(last))])
        of_map += _by_number(features, counts, forms.of_map)
    ahead = np.empty((2, *mean.shape))
    ahead[0, 1:], ahead[1, 1:], ahead[:, data.starts] = forecast, of_next, np.nan
    return [
        (mean, of_mean),
        (mean, of_mean + (forms.noise + forms.lasting)),
        (ahead[0], ahead[1]),
        (fitted, of_fit),
        (deviation, of_map),
    ]


def _forms(points: Sequence[Point], loadings: Sequence[Pair | None], seen: np.ndarray) -> _Forms:
    """``seen`` is (numbers of visits, 1, 1). The points' components are laid end to end."""
    lasting = np.concatenate([point.basis.lasting for point in points])
    squares = np.vstack([point.basis.back for point in points]) ** 2 / len(points)
    spread = np.vstack([point.covariance for point in points]).reshape(len(lasting), -1).T
    damping = 1 / (1 + seen * lasting)
    gain = lasting * damping
    of_mean = spread @ squares
    given = np.concatenate([-2 * gain * spread, gain**2 * spread, gain + 1], axis=1) @ squares
    given = np.concatenate([np.broadcast_to(of_mean, (len(seen), *of_mean.shape)), given], axis=1)
    of_map = np.empty(0)
    if known := [loading for loading in loadings if loading is not None]:
        weights = np.vstack([loading for loading, _ in known]) ** 2 / len(points)
        of_map = np.concatenate([damping**2 * spread, -seen * damping], axis=1) @ weights
        of_map[:, -1] += sum(prior for _, prior in known) / len(points)
    return _Forms(of_mean, given, of_map, squares.sum(axis=0), lasting @ squares)


def _features(x: np.ndarray, sum_x: np.ndarray) -> np.ndarray:
    """The products of a visit's x and a history's sums of x, and 1."""
    pairs = (outer_rows(x), outer_rows(x, sum_x), outer_rows(sum_x))
    return np.column_stack([*pairs, np.ones(len(x))])


def _by_number(features: np.ndarray, seen: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each row of features times the weights for its number of visits."""
    found = np.empty((len(features), weights.shape[-1]))
    for number in np.flatnonzero(np.bincount(seen)):
        rows = np.flatnonzero(seen == number)
        found[rows] = features.take(rows, axis=0) @ weights[number]
    return found
