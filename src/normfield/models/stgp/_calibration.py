"""Correct the kriging forecast by what held-out subjects show. This step is not in the paper.

Kriging is the best forecast if the data are Gaussian, with the fitted covariance. Real data are
often neither: a damaged location is noisier than a sound one, and some people measure less
reliably than others. Let m and v be the kriging mean and variance, mu and s the population's mean
and SD, and a the mean of the subject's n earlier values at that location. Then

    forecast = (1 - w) m + w a,  with w = w_first / n + w_many (1 - 1 / n)
    variance = scale^2 v exp(f((forecast - mu) / s)) h

The two weights lie in [0, 1] and are fitted by least squares. The function f is piecewise linear.
The factor h is the mean square of the subject's earlier errors at that location, each over its
v exp(f). It is shrunk towards their mean square at all locations, which is in turn shrunk towards
1. Both f and the two amounts of shrinkage maximise the normal likelihood of the held-out errors.

Where the model is true, w tends to 0, f to a constant and h to 1. Arrays are (visits, locations).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear, minimize

from normfield.models.stgp._visits import Visits

KNOTS = np.array([-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4])
"""Where f bends, in population SDs from the norm. It is level beyond them."""

_STEP_SD = 0.25  # The prior SD of f's change between knots; it settles knots with few forecasts.
_PRIOR_VISITS = (1.0, 1e4)  # The least and the most shrinkage of h.


class Forecasts(NamedTuple):
    """The population's mean and SD, the residuals from it (NaN if missing), and their forecasts."""

    expected: np.ndarray
    population_sd: np.ndarray
    residual: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    visits: Visits

    def towards_own_mean(self) -> np.ndarray:
        """(visits, locations, 2) The parts of a - m that w_first and w_many multiply.

        Both are 0 where the subject has no earlier value.
        """
        count = self.visits.earlier_sums(~np.isnan(self.residual))
        total = self.visits.earlier_sums(np.nan_to_num(self.expected + self.residual))
        share = 1 / np.maximum(count, 1)
        step = np.where(count > 0, total * share - self.expected - self.mean, 0)
        return np.stack([step * share, step * (1 - share)], axis=-1)

    def squared_z(self, variance: np.ndarray) -> np.ndarray:
        """The squared errors over ``variance``; NaN at first visits, which have no forecast."""
        squares = (self.residual - self.mean) ** 2 / variance
        squares[self.visits.first_rows] = np.nan
        return squares


class History(NamedTuple):
    """The sum and the number of a subject's earlier squared z-scores at each location."""

    total: np.ndarray
    number: np.ndarray

    @classmethod
    def of(cls, squared_z: np.ndarray, visits: Visits) -> "History":
        """Accumulate squared z-scores, which may hold NaN."""
        return cls(*map(visits.earlier_sums, (np.nan_to_num(squared_z), ~np.isnan(squared_z))))

    def factor(self, subject_prior_visits: float, location_prior_visits: float) -> np.ndarray:
        """h. Each prior counts as that many earlier visits."""
        total, count = (array.mean(axis=1, keepdims=True) for array in self)
        subject = (subject_prior_visits + total) / (subject_prior_visits + count)
        return (location_prior_visits * subject + self.total) / (
            location_prior_visits + self.number
        )


@dataclass(frozen=True, eq=False)
class Dispersion:
    """How the variance of a forecast departs from that of kriging.

    Attributes:
        log_variance: (knots,) f at ``KNOTS``.
        subject_prior_visits: The shrinkage of a subject's mean square towards 1.
        location_prior_visits: The shrinkage of one location's towards the subject's.
    """

    log_variance: np.ndarray
    subject_prior_visits: float
    location_prior_visits: float

    def variance(self, forecasts: Forecasts) -> np.ndarray:
        """v exp(f) h."""
        variance = _by_deviation(forecasts, self.log_variance)
        history = History.of(forecasts.squared_z(variance), forecasts.visits)
        return variance * history.factor(self.subject_prior_visits, self.location_prior_visits)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The corrections to kriging. The defaults change nothing.

    Attributes:
        scale: The factor on all SDs that gives held-out z-scores a mean square of 1.
        own_mean_weights: w_first and w_many.
        dispersion: f and h, or None if the scale is the only correction.
    """

    scale: float = 1.0
    own_mean_weights: tuple[float, float] = (0.0, 0.0)
    dispersion: Dispersion | None = None

    def apply(self, kriged: Forecasts) -> tuple[np.ndarray, np.ndarray]:
        """The corrected mean and SD. Each visit's depend on the subject's earlier visits alone."""
        if self.dispersion is None:
            return kriged.mean, self.scale * np.sqrt(kriged.variance)
        mean = kriged.mean + kriged.towards_own_mean() @ self.own_mean_weights
        return mean, self.scale * np.sqrt(self.dispersion.variance(kriged._replace(mean=mean)))

    def described(self) -> dict[str, float]:
        """The parameters other than the scale, by their names in the summary."""
        if self.dispersion is None:
            return {}
        factors = zip(KNOTS, np.exp(self.dispersion.log_variance / 2), strict=True)
        return {
            "own_mean_weight[first]": self.own_mean_weights[0],
            "own_mean_weight[many]": self.own_mean_weights[1],
            **{f"forecast_sd_factor[{knot:g}]": factor for knot, factor in factors},
            "subject_prior_visits": self.dispersion.subject_prior_visits,
            "location_prior_visits": self.dispersion.location_prior_visits,
        }


def calibrate(held_out: Forecasts, *, scale_only: bool = False) -> Calibration:
    """Fit w, then f, then h, then the scale.

    Args:
        held_out: Forecasts of subjects whom the mean and the components have not seen.
        scale_only: Leave the forecast alone, and fit only the scale.
    """
    scored = np.isfinite(held_out.squared_z(held_out.variance))
    calibration = Calibration()
    if not scored.any():
        return calibration
    if not scale_only:
        steps = held_out.towards_own_mean()
        weights = _fit_weights(steps[scored], (held_out.residual - held_out.mean)[scored])
        blended = held_out._replace(mean=held_out.mean + steps @ weights)
        log_variance = _fit_log_variance(blended, scored)
        squared_z = blended.squared_z(_by_deviation(blended, log_variance))
        priors = _fit_prior_visits(squared_z, held_out.visits, scored)
        calibration = Calibration(1.0, weights, Dispersion(log_variance, *priors))
    mean, sd = calibration.apply(held_out)
    z = ((held_out.residual - mean) / sd)[scored]
    return replace(calibration, scale=float(np.sqrt(np.mean(z**2))))


def _by_deviation(forecasts: Forecasts, log_variance: np.ndarray) -> np.ndarray:
    """v exp(f)."""
    deviation = forecasts.mean / forecasts.population_sd
    return forecasts.variance * np.exp(np.interp(deviation, KNOTS, log_variance))


def _fit_weights(steps: np.ndarray, error: np.ndarray) -> tuple[float, float]:
    """Regress (cells,) errors on (cells, 2) steps. One more row, which weighs as a typical cell,
    ties the weights together: it settles w_many if nobody has three visits."""
    unit = np.sqrt(np.mean(steps**2)) or 1.0
    design, target = np.vstack([steps / unit, [1, -1]]), np.append(error / unit, 0)
    first, many = lsq_linear(design, target, bounds=(0, 1), method="bvls").x.tolist()
    return first, many


def _fit_log_variance(forecasts: Forecasts, scored: np.ndarray) -> np.ndarray:
    """(knots,) f, by a gamma regression of the squared z-scores with a random-walk prior."""
    squared_z = forecasts.squared_z(forecasts.variance)[scored]
    deviation = (forecasts.mean / forecasts.population_sd)[scored]
    hats = np.array([np.interp(deviation, KNOTS, unit) for unit in np.eye(len(KNOTS))])
    steps = np.diff(np.eye(len(KNOTS)), axis=0) / _STEP_SD
    penalty = steps.T @ steps / len(squared_z)

    def deviance(f: np.ndarray) -> tuple[float, np.ndarray]:
        logs = f @ hats
        ratio = squared_z * np.exp(-logs)
        slope = hats @ (1 - ratio) / len(ratio) + 2 * penalty @ f
        return np.mean(logs + ratio) + f @ penalty @ f, slope

    start, bounds = np.zeros(len(KNOTS)), [(-20, 20)] * len(KNOTS)
    return minimize(deviance, start, jac=True, method="L-BFGS-B", bounds=bounds).x


def _fit_prior_visits(squared_z: np.ndarray, visits: Visits, scored: np.ndarray) -> list[float]:
    """The two amounts of shrinkage, with the scale profiled out.

    The search is over their reciprocals, from no use of the history at all. That is where it
    stays if nobody has three visits, as no forecast then has an earlier error.
    """
    history, squares = History.of(squared_z, visits), squared_z[scored]

    def deviance(reciprocals: np.ndarray) -> float:
        factor = history.factor(*1 / reciprocals)[scored]
        return np.log(factor).mean() + np.log(np.mean(squares / factor) + 1e-300)

    bounds = [(1 / _PRIOR_VISITS[1], 1 / _PRIOR_VISITS[0])] * 2
    start = np.full(2, bounds[0][0])
    best = minimize(deviance, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-7})
    return (1 / best.x).tolist()
