"""Step II.1: each subject's smooth deviation from the mean, eta_i(d, t), on a grid of times.

A dense design is smoothed over space and time at once (equation 7). A sparse one is smoothed over
space, and then given a random polynomial in time at each location (equation 8). Either way,
(visits, locations) residuals become (subjects, grid times, locations) curves.
"""

from dataclasses import dataclass

import numpy as np

from normfield.models.stgp import _smoothing as smoothing
from normfield.models.stgp._random_effects import Variances, estimate_variances, predict_effects
from normfield.models.stgp._settings import Settings
from normfield.models.stgp._visits import Visits, polynomials

_MANY_VISITS = 6


@dataclass(frozen=True)
class DenseCurves:
    """Local linear smoothing over space and time."""

    grid: np.ndarray
    space: smoothing.Smoother
    bandwidth: float
    time_bandwidth: float

    def __call__(self, residual: np.ndarray, visits: Visits) -> np.ndarray:
        """(subjects, grid, locations) Curves from (visits, locations) residuals."""
        images = smoothing.over_space(self.space, residual)
        curves = np.empty((len(visits.counts), len(self.grid), residual.shape[1]))
        for curve, rows in zip(curves, visits.slices, strict=True):
            time = smoothing.in_time(visits.time[rows], self.time_bandwidth, self.grid)
            curve[:] = smoothing.in_space_and_time(time, images, rows)
        return curves

    def facts(self) -> dict[str, str | float]:
        """What was chosen, for the diagnostics."""
        return {
            "curves": "dense",
            "bandwidth": self.bandwidth,
            "time_bandwidth": self.time_bandwidth,
        }


@dataclass(frozen=True)
class SparseCurves:
    """Local linear smoothing over space, then a random polynomial in time."""

    grid: np.ndarray
    space: smoothing.Smoother
    bandwidth: float
    variances: Variances

    def __call__(self, residual: np.ndarray, visits: Visits) -> np.ndarray:
        """(subjects, grid, locations) Curves from (visits, locations) residuals."""
        degree = len(self.variances.effects) - 1
        Z = polynomials(visits.time, self.grid, degree)
        effects = predict_effects(Z, residual @ self.space.linear.T, visits, self.variances)
        return polynomials(self.grid, self.grid, degree) @ effects.swapaxes(0, 1)

    def facts(self) -> dict[str, str | float]:
        """What was chosen, for the diagnostics."""
        return {"curves": "sparse", "bandwidth": self.bandwidth}


def learn_curves(
    residual: np.ndarray,
    coords: np.ndarray,
    visits: Visits,
    settings: Settings,
    rng: np.random.Generator,
) -> DenseCurves | SparseCurves:
    """Choose the bandwidths and estimate the variance components that all subjects share."""
    grid = time_grid(visits, settings.grid_points)
    dense = _is_dense(visits) if settings.curves == "auto" else settings.curves == "dense"
    unit, gap = smoothing.spacing(coords), float(np.median(visits.gaps))
    h, h_time = smoothing.choose_bandwidths(
        residual,
        coords,
        visits,
        [unit * h for h in settings.bandwidths],
        [gap * h if dense else None for h in settings.time_bandwidths[: None if dense else 1]],
        rng,
    )
    space = smoothing.in_space(coords, h, np.arange(len(coords)))
    if h_time is not None:
        return DenseCurves(grid, space, h, h_time)
    Z = polynomials(visits.time, grid, settings.degree)
    return SparseCurves(grid, space, h, estimate_variances(Z, residual @ space.linear.T, visits))


def time_grid(visits: Visits, most: int) -> np.ndarray:
    """The visit times if they are few, or else even steps over their range."""
    distinct = np.unique(visits.time)
    return distinct if len(distinct) <= most else np.linspace(distinct[0], distinct[-1], most)


def _is_dense(visits: Visits) -> bool:
    """Whether all subjects have many visits, or keep one schedule to a quarter of its gaps."""
    if visits.counts.min() >= _MANY_VISITS:
        return True
    if np.ptp(visits.counts) > 0:
        return False
    slack = np.ptp(visits.time.reshape(len(visits.counts), -1), axis=0).max()
    return bool(slack <= np.median(visits.gaps) / 4)
