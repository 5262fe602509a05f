"""Stages I and II: the mean, the components, and what they leave of subjects they have not seen."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from normfield._messages import Progress
from normfield.models.stgp._calibration import Forecasts
from normfield.models.stgp._components import (
    Components,
    components_needed,
    decompose,
    principal_components,
)
from normfield.models.stgp._curves import learn_curves, time_grid
from normfield.models.stgp._kriging import forecast, population_sd
from normfield.models.stgp._local import LocalCovariance
from normfield.models.stgp._mean import WorkingCovariance, fit_mean, impute
from normfield.models.stgp._settings import Settings
from normfield.models.stgp._visits import Visits

# The most subjects and locations whose held-out forecasts calibrate the model.
_CALIBRATED_SUBJECTS = 100
_CALIBRATED_LOCATIONS = 1000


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

    Args:
        y: (visits, locations) The data, which may hold NaN.
        basis: (visits, columns) The columns of the mean.
        curved: How many of the last columns are penalised.
        coords: (locations, dimensions) Coordinates.
    """
    subjects = len(visits.counts)
    folds = min(settings.folds, subjects)
    progress("Mean and components", 0, folds + 1)
    working = WorkingCovariance.learn(basis[:, : basis.shape[1] - curved], y, visits)
    filled = impute(basis, y, curved, visits, working)
    coefficients = fit_mean(basis, filled, curved, working.whiten)
    grid = time_grid(visits, settings.grid_points)
    components = Components(grid, np.empty((len(grid), y.shape[1], 0)), np.empty(0))
    eigenvalues, facts = np.empty(0), {}
    if settings.components != 0:
        smoother = learn_curves(filled - basis @ coefficients, coords, visits, settings, rng)
        curves, facts = smoother(filled - basis @ coefficients, visits), smoother.facts()
        eigenvalues = decompose(curves)[0]
        components = principal_components(
            curves, grid, _component_count(eigenvalues, subjects, settings)
        )
        del curves
    count = len(components.variances)

    def without(held: np.ndarray) -> Fold:
        rest, rows = visits.of_subjects(~held), ~held[visits.subject_index]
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


def held_out_forecasts(
    y: np.ndarray, basis: np.ndarray, visits: Visits, fit: GlobalFit, local: LocalCovariance
) -> Forecasts:
    """Krige some returning subjects of each fold, under the mean and components fitted without it.

    Args:
        y: (visits, locations) The data.
        basis: (visits, columns) The columns of the mean.
    """
    kept = np.unique(np.linspace(0, y.shape[1] - 1, _CALIBRATED_LOCATIONS).astype(int))
    arrays, parts = [], []
    for held, coefficients, own in fit.folds:
        components = replace(own, variances=fit.components.variances[: len(own.variances)])
        chosen = held & (visits.counts > 1)
        chosen &= np.cumsum(chosen) <= -(-_CALIBRATED_SUBJECTS // len(fit.folds))
        part, rows = visits.of_subjects(chosen), chosen[visits.subject_index]
        expected = basis[rows] @ coefficients
        residual, sd = y[rows] - expected, population_sd(part, components, local)
        kriged = forecast(residual, part, components, local)
        whole = (expected, sd, residual, kriged.mean, kriged.variance)
        arrays.append([array[:, kept] for array in whole])
        parts.append(part)
    expected, sd, residual, mean, variance = map(np.vstack, zip(*arrays, strict=True))
    times, counts = [part.time for part in parts], [part.counts for part in parts]
    joined = Visits(np.concatenate(times), np.concatenate(counts))
    return Forecasts(expected, sd, residual, mean, variance, joined)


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


def _component_count(eigenvalues: np.ndarray, subjects: int, settings: Settings) -> int:
    """At most half as many components as subjects: more would describe individuals."""
    wanted = settings.components or min(
        components_needed(eigenvalues, settings.explained), settings.max_components
    )
    return min(wanted, subjects // 2, len(eigenvalues))
