"""The null distribution of the two statistics, and the p-value that it gives."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from normfield.models.normative._data import Data
from normfield.models.normative.detection._detector import Detector
from normfield.models.normative.detection._evidence import Evidence, weigh
from normfield.models.normative.solvers import Point

_ENOUGH = 20  # held-out subjects, for their statistics alone to set the null
_BEYOND = 20  # reference subjects must lie beyond a quantile for it to be trusted


def fit_null(
    detector: Detector,
    points: Sequence[Point],
    reference: Data,
    size: int,
    rng: np.random.Generator,
    *,
    scaled: bool,
) -> tuple[np.ndarray, str]:
    """The model's own null, unless the reference subjects refute it.

    Args:
        detector: The tests.
        points: The posterior points, from each of which in turn subjects are simulated.
        reference: The fitted subjects.
        size: How many subjects to simulate.
        rng: The source of the draws.
        scaled: Whether each region's scale was learnt from the reference.

    Returns:
        The (size, 2) statistics, and their source: ``model`` or ``reference subjects``.
    """
    point, subjects = detector.point, len(reference.counts)
    null = _simulated(detector, points, _typical_visits(point, reference), size, rng)
    # Fitted subjects lie closer to the mean than new ones will, by their mean leverage.
    leverage, expected = min(reference.x.shape[1] / subjects, 0.5), reference.x @ point.beta
    residual = (reference.y - expected) * np.sqrt((1 + leverage) / (1 - leverage))
    evidence = weigh(point, replace(reference, y=expected + residual), detector.batch)
    own = np.vstack(
        [detector.statistics(e, detector.patch_information(e), subjects * scaled) for e in evidence]
    )
    # Fisher's method on the reference's own p-values, at about 1%.
    if -np.log(p_values(own, null)).mean() > 1 + 2.5 / np.sqrt(subjects):
        return _widened(null, own), "reference subjects"
    return null, "model"


def held_out_null(
    detector: Detector, reference: Data, own: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    """(size, 2) The model's null, ``moved_onto`` the statistics of held-out subjects."""
    point = detector.point
    visits = _typical_visits(point, reference)
    return moved_onto(_simulated(detector, [point], visits, size, rng), own)


def moved_onto(null: np.ndarray, own: np.ndarray) -> np.ndarray:
    """(size, 2) A simulated null, moved onto the statistics ``own`` of n held-out subjects.

    The k-th smallest of those takes the place of the quantile k / (n + 1), which a new subject
    falls under with that probability whatever the true distribution. Beyond the largest, the
    model's tail is stretched as the top fifth was. With very few subjects it moves only part way.
    """
    null, count = null.copy(), len(own)
    levels = np.arange(1, count + 1) / (count + 1)
    trust, fifth = min(count / _ENOUGH, 1), min(int(0.8 * count), count - 2)
    for column, seen in zip(null.T, np.sort(own, axis=0).T, strict=True):
        ours = np.quantile(column, levels)
        stretch = np.mean(seen[fifth:] - seen[fifth]) / np.mean(ours[fifth:] - ours[fifth])
        beyond = np.maximum(column - ours[-1], 0) * max(stretch - 1, 0)
        column += trust * (np.interp(column, ours, seen - ours) + beyond)
    return null


def _typical_visits(point: Point, data: Data) -> float:
    """The median number of independent visits that a subject's are worth."""
    worth = [
        np.linalg.inv(point.visit_correlation(data.time[rows])).sum(axis=(1, 2))
        * np.ones(len(rows))
        for rows in data.rows_by_count()
    ]
    return float(np.median(np.concatenate(worth)))


def _simulated(
    detector: Detector, points: Sequence[Point], visits: float, size: int, rng: np.random.Generator
) -> np.ndarray:
    """(size, 2) The statistics of subjects whose mean over visits has covariance K + N / visits."""
    basis, regions = detector.point.basis, len(detector.sd)
    means = rng.standard_normal((size, regions))
    for k, point in enumerate(points):
        own = slice(k, None, len(points))
        means[own] = means[own] * np.sqrt(point.basis.lasting + 1 / visits) @ point.basis.back
    information, complete = 1 / (basis.lasting + 1 / visits)[None], np.empty(0)
    score = means @ basis.forward * information @ basis.forward.T
    batches = [
        Evidence(basis, np.arange(len(own)), own, information, complete, np.array(regions))
        for own in np.array_split(score, size // detector.batch + 1)
    ]
    of_patches = detector.patch_information(batches[0])  # the same for all
    return np.vstack([detector.statistics(evidence, of_patches) for evidence in batches])


def _widened(null: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The null, moved to the reference subjects' mean and SD, and then to their quantiles as far
    out as enough of them lie."""
    moved = (null - null.mean(axis=0)) / null.std(axis=0)
    moved = reference.mean(axis=0) + moved * reference.std(axis=0, ddof=1)
    if (edge := _BEYOND / len(reference)) < 0.25:
        levels = np.linspace(edge, 1 - edge, 41)
        for column, seen in zip(moved.T, reference.T, strict=True):
            ours = np.quantile(column, levels)
            column += np.interp(column, ours, np.quantile(seen, levels) - ours)
    return moved


def p_values(statistics: np.ndarray, null: np.ndarray) -> np.ndarray:
    """(subjects,) The share of the null whose more extreme statistic is as extreme as theirs."""
    ranked = np.sort(null, axis=0)

    def rank(values: np.ndarray) -> np.ndarray:
        return np.maximum(*(np.searchsorted(ranked[:, k], values[:, k]) for k in (0, 1)))

    below = np.searchsorted(np.sort(rank(null)), rank(statistics))
    return (1 + len(null) - below) / (1 + len(null))
