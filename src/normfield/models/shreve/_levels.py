"""A Metropolis move of each subject's level of noise, the sum s = 1'sigma of that subject's field.

If visit effects can explain all of a subject's error, the likelihood of s may have a narrow peak,
and below it a plateau that never ends. No one scale suits both. ``_transport`` takes the peak's,
so a trajectory that strays onto the plateau crawls there, and holds the hyperparameters with it.

This move proposes s from its prior, N(0, 1'C 1), and keeps the part of the field that is
independent of s:

    sigma_new = sigma + C 1 (s_new - s) / 1'C 1.

The prior cancels, so the proposal is accepted by the ratio of likelihoods. Subjects are independent
given the population, so each is accepted apart from the others.
"""

import numpy as np

from normfield.models.shreve._likelihood import Precision
from normfield.models.shreve._target import Point, Target

PROPOSALS = 3
"""Each costs half a gradient. A peak lies in the prior's tail, so few of them reach it."""


def redraw_levels(target: Target, rng: np.random.Generator, point: Point) -> Point:
    """The point after a few proposals for every subject who has a noise field."""
    log_sd, old, noise = point.state.log_sd, point.precision, point.noise
    if noise is None:
        return point
    level, log_density = (log_sd - noise.centre).sum(axis=1), point.residuals.log_density
    variance, kept = noise.covariance.sum(), np.zeros_like(log_sd)
    for proposed in rng.normal(0, np.sqrt(variance), (PROPOSALS, len(level))):
        shift = np.outer(proposed - level, noise.covariance.sum(axis=0) / variance)
        precision = Precision(target.series, old.lines, old.visit, np.exp(2 * (log_sd + shift)))
        new = precision.residuals(target.values, point.mean + shift @ noise.regression.T)
        accepted = log_density - new.log_density < rng.exponential(size=len(level))
        kept[accepted] = shift[accepted]
        log_density = np.where(accepted, new.log_density, log_density)
    return target.locate(point.state._replace(log_sd=log_sd + kept), noise=noise)
