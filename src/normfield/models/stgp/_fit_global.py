"""Stages I and II: the mean, the components, and what they leave of subjects they have not seen."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from normfield._messages import Progress
from normfield.models.stgp._components import Components, decompose, enough, principal_components
from normfield.models.stgp._curves import learn_curves, time_grid
from normfield.models.stgp._kriging import forecast
from normfield.models.stgp._local import Local
from normfield.models.stgp._mean import Working, complete, fit_mean
from normfield.models.stgp._settings import Settings
from normfield.models.stgp._visits import Visits

_CALIBRATED = 100  # The most subjects whose held-out forecasts set the scale of forecast SDs.


class Fold(NamedTuple):
    """A (subjects,) mask, and the mean's coefficients and the components fitted without them."""

    held: np.ndarray
    coefficients: np.ndarray
    components: Components


class GlobalFit(NamedTuple):
    """The first two stages.

    Attributes:
        coefficients: (columns, locations) Of the mean.
        eigenvalues: All those of the individual curves' covariance.
        residual: (visits, locations) Epsilon, for stage III; NaN where a cell is missing.
        facts: The choices made, as JSON values.
    """

    coefficients: np.ndarray
    components: Components
    eigenvalues: np.ndarray
    residual: np.ndarray
    folds: list[Fold]
    facts: dict[str, Any]


def fit_global(
    y: np.ndarray,
    basis: np.ndarray,
    curved: int,
    coords: np.ndarray,
    visits: Visits,
    settings: Settings,
    rng: np.random.Generator,
    progress: Progress,
) -> GlobalFit:
    """Fit all subjects, then refit without each fold to find its residuals and scores.

    Components fit their own subjects far better than new ones. The fitted residuals would
    therefore hide from stage III much of what it has to forecast, and narrow every interval.
    """
    subjects = len(visits.counts)
    folds = min(settings.folds, subjects)
    progress("Mean and components", 0, folds + 1)
    working = Working.learn(basis[:, : basis.shape[1] - curved], y, visits)
    filled = complete(basis, y, curved, visits, working)
    coefficients = fit_mean(basis, filled, curved, working.whiten)
    grid = time_grid(visits, settings.grid_points)
    components = Components(grid, np.empty((len(grid), y.shape[1], 0)), np.empty(0))
    eigenvalues, facts = np.empty(0), {}
    if settings.components != 0:
        smoother = learn_curves(filled - basis @ coefficients, coords, visits, settings, rng)
        curves, facts = smoother(filled - basis @ coefficients, visits), smoother.facts()
        eigenvalues = decompose(curves)[0]
        components = principal_components(curves, grid, _count(eigenvalues, subjects, settings))
        del curves
    count = len(components.variances)

    def without(held: np.ndarray) -> Fold:
        rest, rows = visits.of_subjects(~held), ~held[visits.owner]
        own = fit_mean(basis, filled, curved, working.whiten[rows])
        if count == 0:
            return Fold(held, own, components)
        curves = smoother(filled[rows] - basis[rows] @ own, rest)
        return Fold(held, own, principal_components(curves, grid, count))

    label, fits = rng.permutation(subjects) % folds, []
    for k in range(folds):
        progress("Mean and components", k + 1, folds + 1)
        fits.append(
            without(label == k) if folds > 1 else Fold(label == k, coefficients, components)
        )
    progress("Mean and components", folds + 1, folds + 1)
    scores, residual = _project(y, basis, visits, fits, count)
    variances = np.maximum(np.mean(scores**2, axis=0), 1e-6 * components.variances)
    components = replace(components, variances=variances)
    return GlobalFit(coefficients, components, eigenvalues, residual, fits, facts)


def forecast_scale(
    y: np.ndarray, basis: np.ndarray, visits: Visits, first: GlobalFit, local: Local
) -> float:
    """The root mean square of held-out forecasts' z-scores, by which forecast SDs are multiplied.

    Real scans share noise over longer distances than a cluster, which the model leaves out.
    """
    if len(first.folds) == 1:
        return 1.0
    squares, cells = 0.0, 0
    for held, coefficients, own in first.folds:
        components = replace(own, variances=first.components.variances[: len(own.variances)])
        chosen = held & (visits.counts > 1)
        chosen &= np.cumsum(chosen) <= -(-_CALIBRATED // len(first.folds))
        part, rows = visits.of_subjects(chosen), chosen[visits.owner]
        residual = y[rows] - basis[rows] @ coefficients
        result = forecast(residual, part, components, local)
        z2 = np.delete((residual - result.mean) ** 2 / result.variance, part.starts, axis=0)
        squares, cells = squares + np.nansum(z2), cells + int(np.isfinite(z2).sum())
    return float(np.sqrt(squares / cells)) if cells else 1.0


def _project(
    y: np.ndarray, basis: np.ndarray, visits: Visits, folds: list[Fold], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's scores and residuals under its own fold's fit."""
    scores, residual = np.zeros((len(visits.counts), count)), np.empty_like(y)
    for held, coefficients, components in folds:
        for i in np.flatnonzero(held):
            rows = visits.slices[i]
            deviation = y[rows] - basis[rows] @ coefficients
            own, residual[rows] = components.project(deviation, visits.time[rows])
            scores[i, : len(own)] = own
    return scores, residual


def _count(eigenvalues: np.ndarray, subjects: int, settings: Settings) -> int:
    """At most half as many components as subjects: more would describe individuals."""
    wanted = settings.components or min(
        enough(eigenvalues, settings.explained), settings.max_components
    )
    return min(wanted, subjects // 2, len(eigenvalues))
