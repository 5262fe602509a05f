"""Learn a new site's offsets and scale from its controls.

The offsets are not pooled with those of the fitted sites. A new scanner may differ from them in
any way, and whatever was shrunk from its offsets would be read as an abnormality of every patient.
What the model knew before keeps its posterior, so scores at the earlier sites stand.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

from normfield.models.normative._data import Data
from normfield.models.normative._missing import impute, roughly_filled, sweeps
from normfield.models.normative._sites import LOG_SCALE_PRIOR
from normfield.models.normative.solvers import Point, Regression, Strata

_STEP = 0.02  # of the differences that give the curvature in the log scale


def with_new_site(
    points: tuple[Point, ...], data: Data, rng: np.random.Generator
) -> tuple[Point, ...]:
    """The points, extended by one site.

    Args:
        points: The central point, which takes the mode of the site's scale, and then any others,
            which each take their own quantile of it.
        data: The controls. The last column of x is the new site's, where all visits were made.
        rng: The source of the draws.
    """
    count = len(points) - 1
    quantiles = [0.0, *rng.permutation(ndtri((np.arange(count) + 0.5) / max(count, 1)))]
    extended = []
    for point, quantile in zip(points, quantiles, strict=True):
        new = _extended(point, roughly_filled(data), quantile)
        for _ in range(sweeps(data)[0]):
            new = _extended(point, impute(new, data, rng), quantile)
        extended.append(new)
    return tuple(extended)


def _extended(point: Point, data: Data, quantile: float) -> Point:
    """One point with the new site, whose log scale lies ``quantile`` SDs from its mode."""
    residual = data.y - data.x[:, :-1] @ point.beta
    strata = Strata.of(replace(data, y=residual, site=0 * data.site))
    alone = strata._replace(xx=strata.xx[:, -1:, -1:], xy=strata.xy[:, :, -1:])

    def offsets(log_scale: float) -> Regression:
        return Regression(
            point.basis, alone, alone.with_flat_prior(np.exp(log_scale), point.stretch)
        )

    def deviance(log_scale: float) -> float:
        return (log_scale / LOG_SCALE_PRIOR.sd) ** 2 - 2 * offsets(log_scale).log_likelihood[0]

    best = minimize_scalar(deviance, bounds=(-5, 5), options={"xatol": 1e-3})
    curvature = (deviance(best.x + _STEP) + deviance(best.x - _STEP) - 2 * best.fun) / _STEP**2 / 2
    log_scale = best.x + quantile / np.sqrt(max(curvature, LOG_SCALE_PRIOR.sd**-2))
    regression = offsets(log_scale)
    (offset,), (variance,) = regression.posterior()
    # An error in the old coefficients moves the offset by minus the controls' weighted mean of x.
    weights = (1 / regression.variance[0, :-1]).T @ strata.xx[:, -1]
    width = weights.shape[1]
    lift = np.zeros((len(weights), width, width - 1)) + np.eye(width, width - 1)
    lift[:, -1] = -weights[:, :-1] / weights[:, -1:]
    covariance = lift @ point.covariance @ lift.mT
    covariance[:, -1, -1] += variance[:, 0, 0]
    return replace(
        point,
        beta=np.vstack([point.beta, offset]),
        covariance=covariance,
        site_scale=np.append(point.site_scale, np.exp(log_scale)),
    )
