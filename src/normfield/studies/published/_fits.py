"""The three models as the archived code fits them: to all subjects, abnormal ones included."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from normfield.models.normative import Context, Data, Density, Settings, reml, spatial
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
    return Estimate(fitted, sigma, data.subject_means(residual))


def random_intercepts(data: Data, given: Given) -> Estimate:
    """REML in each region. The map is the mean residual that the intercept leaves."""
    sigma, tau, beta, _ = reml(data)
    fixed = data.x @ beta.T
    residual = data.subject_means(data.y - fixed)
    intercept = residual * tau**2 / (tau**2 + sigma**2 / data.counts[:, None])
    return Estimate(fixed + np.repeat(intercept, data.counts, axis=0), sigma, residual - intercept)


def spatial_posterior(data: Data, given: Given) -> Estimate:
    """Posterior means of the spatial model, on the outcome standardised as a whole.

    The three scales are taken at their posterior mode. The metrics use no posterior SD, so
    averaging over the scales would cost several times as much for a change of 0.001 at most.
    """
    centre, unit = data.y.mean(), float(data.y.std(ddof=1))
    data = replace(data, y=(data.y - centre) / unit)
    priors = {name: given.settings[name] for name in ("coefficient_sd", "scale")}
    settings = Settings(**priors, scale_prior="half_normal", rho=given.rho)
    equation = spatial(Context(given.space, settings, data.repeated, data.x.shape[1]))
    density = Density(equation, data, equation.whole)
    (point,) = density.points(density.mode().position[None])
    basis, fixed = point.basis, data.x @ point.beta
    components = data.subject_means(data.y - fixed) @ basis.forward
    score = components / (basis.lasting + 1 / data.counts[:, None])
    fitted = fixed + np.repeat(score * basis.lasting @ basis.back, data.counts, axis=0)
    deviation = score @ basis.forward.T @ point.map_covariance
    sigma = point.parameters["sigma"]
    return Estimate(centre + unit * fitted, unit * sigma, unit * deviation, unit)
