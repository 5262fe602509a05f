"""The three models as the archived code fits them: to all subjects, abnormal ones included."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from normfield.models.normative import Car, Constants, Data, Plain, Structure, map_covariance, reml
from normfield.space import Space


class Given(NamedTuple):
    """What a fit is told besides the data."""

    space: Space
    rho: float
    settings: Mapping[str, Any]


class Estimate(NamedTuple):
    """A fit, in the data's units.

    Attributes:
        fitted: (visits, regions) Fitted values, with any subject's effects in them.
        sigma: The residual SD, of each region or of all.
        deviation: (subjects, regions) The map.
        unit: The SD by which the outcome was divided for the fit.
    """

    fitted: np.ndarray
    sigma: np.ndarray | float
    deviation: np.ndarray
    unit: float = 1.0


Fit = Callable[[Data, Given], Estimate]


def least_squares(data: Data, given: Given) -> Estimate:
    """A regression in each region. The map is the subject's mean residual."""
    fitted = data.x @ np.linalg.lstsq(data.x, data.y)[0]
    residual = data.y - fitted
    sigma = np.sqrt(np.square(residual).sum(axis=0) / (len(data.x) - data.x.shape[1]))
    return Estimate(fitted, sigma, _subject_means(data, residual))


def random_intercepts(data: Data, given: Given) -> Estimate:
    """REML in each region. The map is the mean residual that the intercept leaves."""
    owner = np.repeat(np.arange(len(data.counts)), data.counts)
    found = reml(data.x, data.y, owner)
    fixed = data.x @ found.beta.T
    residual = _subject_means(data, data.y - fixed)
    intercept = residual * found.tau**2 / (found.tau**2 + found.sigma**2 / data.counts[:, None])
    return Estimate(fixed + intercept[owner], found.sigma, residual - intercept)


def spatial_posterior(data: Data, given: Given) -> Estimate:
    """Posterior means of the spatial model, on the outcome standardised as a whole.

    The three scales are taken at their posterior mode. The metrics use no posterior SD, so
    averaging over the scales would cost several times as much for a change of 0.001 at most.
    """
    centre, unit = data.y.mean(), float(data.y.std(ddof=1))
    data = data._replace(y=(data.y - centre) / unit)
    problem = Plain(*_spatial_model(data, given), data)
    (point,) = problem.points([problem.climb().position])
    p, basis, fixed = point.parameters, point.basis, point.expected(data)
    components = _subject_means(data, data.y - fixed) @ basis.forward
    score = components / (basis.lasting + 1 / data.counts[:, None])
    fitted = fixed + np.repeat(score * basis.lasting @ basis.back, data.counts, axis=0)
    deviation = score @ basis.forward.T @ map_covariance(p, problem.constants.car)
    return Estimate(centre + unit * fitted, unit * p["sigma"], unit * deviation, unit)


def _spatial_model(data: Data, given: Given) -> tuple[Structure, Constants]:
    structure = Structure(
        regions=len(given.space),
        coefficients=data.x.shape[1],
        scales=("sigma", "sigma_b", "tau_u"),
        rho="fixed",
        half_normal=True,
    )
    constants = Constants(
        car=Car.of(given.space.adjacency()),
        coefficient_sd=np.array(given.settings["coefficient_sd"], dtype=float),
        scale=np.array(given.settings["scale"], dtype=float),
        rho=np.array(given.rho, dtype=float),
        rho_beta=np.ones(2),
        spread=np.empty(0),
    )
    return structure, constants


def _subject_means(data: Data, values: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, data.starts) / data.counts[:, None]
