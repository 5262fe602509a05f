"""The search for the margins' posterior mode, by Fisher scoring in every region at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from normfield.models.normative.margins._by_region import mapped, put, take
from normfield.models.normative.margins._likelihood import Likelihood, Parameters, Quadratic
from normfield.models.normative.margins._pooling import Posterior, Prior

_MOST_STEPS, _LEARNING_STEPS = 200, 40  # in all, and while the prior still moves
_FREEDOM_STEPS = (0, 3, 8)  # at which the degrees of freedom are counted again
_SETTLED = 0.1  # posterior SDs: the largest step at which the search ends
_MANY, _STRAGGLERS = 1000, 0.03  # regions, and the share of so many that may go on alone

FreedomOf = Callable[[Prior, Posterior], np.ndarray]


class Estimate(NamedTuple):
    """A posterior, the prior that was learnt with it, and where the search ended.

    Attributes:
        freedom: (regions, sites) The degrees of freedom by which the likelihood was restricted.
        distance: (regions,) The length of the next full step, in posterior SDs.
        moving: (regions,) Whether the search would still move the region.
    """

    posterior: Posterior
    prior: Prior
    freedom: np.ndarray
    distance: np.ndarray
    moving: np.ndarray

    @property
    def settled(self) -> bool:
        """Whether the search ended by itself, with nearly all regions near their modes."""
        return not self.moving.any() and bool(np.mean(self.distance < 1) > 0.98)


def search_all(
    likelihood: Likelihood, freedom_of: FreedomOf, prior: Prior, at: Parameters, longest: np.ndarray
) -> Estimate:
    """``search`` for all parameters, and the scales of their priors.

    The more regions there are, the more steps the slowest of them needs. So that the time stays
    linear in the regions, the last few of many go on alone, under the prior as it then is.
    """
    regions, none = len(at.region), 0 * likelihood.counts
    spared = int(_STRAGGLERS * regions) * (regions > _MANY)
    most = search(likelihood.about, freedom_of, prior, at, none, longest, learn=True, spared=spared)
    if not spared or not len(rest := np.flatnonzero(most.moving)):
        return most
    at = take(most.posterior.mean, rest)
    about, prior, freedom = likelihood.take(rest).about, most.prior.take(rest), most.freedom[rest]
    few = search(about, freedom_of, prior, at, freedom, longest, first=_LEARNING_STEPS)
    put(most.posterior, rest, few.posterior)
    most.distance[rest], most.moving[rest] = few.distance, few.moving
    return most


def search(
    about: Callable[[Parameters, np.ndarray], Quadratic],
    freedom_of: FreedomOf,
    prior: Prior,
    at: Parameters,
    freedom: np.ndarray,
    longest: np.ndarray,
    *,
    learn: bool = False,
    spared: int = 0,
    first: int = 0,
) -> Estimate:
    """Fisher scoring, in turn with updating the prior.

    A region whose step lowered its posterior goes back, and takes shorter steps, as does one that
    overshoots: a heavy tail is more curved than Fisher's information expects.

    Args:
        about: The likelihood, as ``Likelihood.about`` gives it.
        freedom_of: The degrees of freedom that a posterior takes; ``freedom`` is their start.
        longest: (parameters,) The longest step in each of a region's own parameters.
        learn: Whether the prior's scales are learnt.
        spared: How many regions may still be moving at the end.
        first: The number of the first step.
    """
    likelihood, length = about(at, freedom), np.ones(len(freedom))
    previous = np.zeros(1)
    for number in range(first, _MOST_STEPS):
        posterior = prior.posterior(likelihood, at)
        for _ in range(2 * (number < _LEARNING_STEPS)):
            prior = prior.updated(posterior, learn=learn)
            posterior = prior.posterior(likelihood, at)
        if number in _FREEDOM_STEPS:  # the objective must stay the same while steps are compared
            freedom = freedom_of(prior, posterior)
            likelihood = about(at, freedom)
            continue
        step = [to - start for to, start in zip(posterior.mean, at, strict=True)]
        in_sds = _joined(*(s / np.sqrt(v) for s, v in zip(step, posterior.variance, strict=True)))
        distance, turned = np.abs(in_sds).max(axis=1), (in_sds * previous).sum(axis=1) < 0
        length, previous = np.where(turned, 0.7 * length, np.minimum(1.2 * length, 1)), in_sds
        moving = ~(distance * np.minimum(2 * length, 1) < _SETTLED)
        if number > _FREEDOM_STEPS[1] and moving.sum() <= spared * (number > _FREEDOM_STEPS[2]):
            break
        taken = length / np.abs(_joined(step[0] / longest, step[1][..., 1])).max(axis=1, initial=1)
        trial = Parameters(*(a + _each(taken, s) * s for a, s in zip(at, step, strict=True)))
        new = about(trial, freedom)
        better = new.value + prior.log_density(trial) >= likelihood.value + prior.log_density(at)
        at, likelihood = _where(better, trial, at), _where(better, new, likelihood)
        length = np.where(better, length, length / 3)
    return Estimate(posterior._replace(mean=at), prior, freedom, distance, moving)


def _joined(*arrays: np.ndarray) -> np.ndarray:
    """(regions, entries)"""
    return np.hstack([a.reshape(len(a), -1) for a in arrays])


def _each(by_region: np.ndarray, like: np.ndarray) -> np.ndarray:
    return by_region.reshape(-1, *[1] * (like.ndim - 1))


def _where(regions: np.ndarray, new: Any, old: Any) -> Any:
    """``new`` in the regions of this mask, and ``old`` in the rest."""
    return mapped(lambda a, b: np.where(_each(regions, a), a, b), new, old)
