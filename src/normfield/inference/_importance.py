"""Adaptive importance sampling from Student-t proposals, with a check on itself."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from normfield.inference._laplace import covariance_root

_FREEDOM = 6
_LATER_ROUNDS = (1, 2, 4)  # their draws, in multiples of the number asked for
_TAIL_POWER = 4  # of the weights, for the proposal that follows the largest
_FAR_FROM_ZERO = 0.09  # the posterior SD of a log SD, below which it has no mass near 0
_LEAST_MASS = 0.001  # of a tail that gets a proposal
_TAKEN_OVER = np.array([[0.25], [0.35], [0.45], [0.6]])  # moves of the others to try there
_ENOUGH = 400
_WORST_SHAPE = 0.7


class Weighted(NamedTuple):
    """(draws, dimension) positions, their normalised weights, and how far to trust them."""

    draws: np.ndarray
    weights: np.ndarray
    ess: float
    pareto_k: float
    reliable: bool


class _Proposal(NamedTuple):
    centre: np.ndarray
    root: np.ndarray
    draws: int


def importance(
    log_density: Callable[[np.ndarray], np.ndarray],
    centre: np.ndarray,
    root: np.ndarray,
    rng: np.random.Generator,
    size: int,
    log_sds: Sequence[int] = (),
) -> Weighted:
    """Sample until the effective size is half of ``size``, or 400, and the weights' tail is light.

    Each further round has two proposals. One has the moments of the draws so far. The other has
    those of the draws with the largest weights, and so covers a tail that was missed. All rounds
    are pooled as draws from the mixture of the proposals.

    ``log_density`` takes (count, dimension) positions. The first proposal has the mean ``centre``
    and the scale matrix ``root @ root.T``.
    ``log_sds`` lists the coordinates that are logs of SDs whose prior does not keep them from 0.
    """
    proposals: list[_Proposal] = []
    fresh, draws, target = [_Proposal(centre, root, size)], np.empty((0, len(centre))), np.empty(0)
    fresh += _near_zero(log_density, fresh[0], log_sds)
    for multiple in (*_LATER_ROUNDS, 0):
        for proposal in fresh:
            new = proposal.centre + _student(rng, proposal.draws, len(centre)) @ proposal.root.T
            draws, target = np.vstack([draws, new]), np.append(target, log_density(new))
        proposals += fresh
        proposed = np.logaddexp.reduce([_log_student(draws, *p) for p in proposals], axis=0)
        log_weights, shape = pareto_smooth(np.nan_to_num(target - proposed, nan=-1e300))
        weights = np.exp(log_weights)
        ess = float(1 / (weights @ weights))
        # Nearly equal weights leave no tail to fit, and k is then noise.
        reliable = ess >= min(size / 2, _ENOUGH) and bool(
            shape < _WORST_SHAPE or ess > 0.75 * len(draws)
        )
        if reliable or not multiple:
            break
        fresh = [
            _moved(fresh[0], draws, weights**k, multiple * size // 2) for k in (1, _TAIL_POWER)
        ]
    return Weighted(draws, weights, ess, float(shape), reliable)


def _near_zero(
    log_density: Callable[[np.ndarray], np.ndarray], bulk: _Proposal, log_sds: Sequence[int]
) -> Iterator[_Proposal]:
    """A proposal for each SD that has some mass near 0, which ``bulk`` would miss unawares.

    As an SD vanishes, other parameters take over its variance. So they move in step with that
    variance, not with its log: a unit down in the log moves them by about (1 - e^-2) / 2 only.
    """
    covariance = bulk.root @ bulk.root.T
    for k in (k for k in log_sds if covariance[k, k] > _FAR_FROM_ZERO**2):
        slope, own = covariance[k] / covariance[k, k], np.eye(len(covariance))[k]
        others = slope - own
        centres = bulk.centre - own - others * _TAKEN_OVER
        heights = np.nan_to_num(log_density(np.vstack([bulk.centre, centres])), nan=-np.inf)
        if heights[1:].max() - heights[0] > np.log(_LEAST_MASS * np.sqrt(covariance[k, k])):
            centre, along = centres[heights[1:].argmax()], own + 0.05 * others
            spread = covariance - np.outer(slope, covariance[k]) + np.outer(along, along)
            yield _Proposal(centre, covariance_root(np.linalg.inv(spread)), bulk.draws // 2)


def _moved(old: _Proposal, draws: np.ndarray, weights: np.ndarray, count: int) -> _Proposal:
    """To the weighted moments. The fewer draws bear the weight, the more old spread stays."""
    weights = weights / weights.sum()
    centre = weights @ draws
    spread = (draws - centre).T * weights @ (draws - centre)
    kept = len(centre) / (len(centre) + 1 / (weights @ weights))
    spread = (1 - kept) * spread + kept * old.root @ old.root.T
    return _Proposal(centre, covariance_root(np.linalg.inv(spread)), count)


def resample(weights: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Positions of ``size`` equally weighted draws, picked systematically and then shuffled."""
    picked = np.searchsorted(np.cumsum(weights), (np.arange(size) + rng.random()) / size)
    return rng.permutation(np.minimum(picked, len(weights) - 1))


def pareto_smooth(log_ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Normalised, Pareto-smoothed log weights along the last axis, and the tail shape k.

    As in Vehtari et al. (2024). BlackJAX has it too, but importing and compiling that takes as
    long as a hundred fits.
    """
    count = log_ratios.shape[-1]
    size = int(np.ceil(min(count / 5, 3 * np.sqrt(count))))
    logs = log_ratios - log_ratios.max(axis=-1, keepdims=True)
    order = np.argsort(logs, axis=-1)[..., -size - 1 :]
    top = np.exp(np.take_along_axis(logs, order, axis=-1))
    shape, scale = _fit_pareto(np.maximum(top[..., 1:] - top[..., :1], 1e-100))
    survival = 1 - (np.arange(size) + 0.5) / size
    with np.errstate(over="ignore"):
        tail = top[..., :1] + scale * np.expm1(-shape * np.log(survival)) / shape
    np.put_along_axis(logs, order[..., 1:], np.log(np.minimum(tail, 1.0)), axis=-1)
    return logs - np.log(np.exp(logs).sum(axis=-1, keepdims=True)), shape[..., 0]


def _fit_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zhang and Stephens' (2009) shape and scale from ascending excesses; k is drawn to 0.5."""
    n = excess.shape[-1]
    grid = np.arange(30 + int(np.sqrt(n))) + 0.5
    quartile = excess[..., [max(int(n / 4 + 0.5) - 1, 0)]]
    rates = 1 / excess[..., -1:] + (1 - np.sqrt(len(grid) / grid)) / (3 * quartile)
    rates[rates == 0] = 1e-12
    shapes = np.log1p(-rates[..., None] * excess[..., None, :]).mean(axis=-1)
    profile = n * (np.log(-rates / shapes) - shapes - 1)
    weights = np.exp(profile - profile.max(axis=-1, keepdims=True))
    rate = (weights * rates).sum(axis=-1, keepdims=True) / weights.sum(axis=-1, keepdims=True)
    shape = np.log1p(-rate * excess).mean(axis=-1, keepdims=True)
    return (n * shape + 5) / (n + 10), -shape / rate


def _student(rng: np.random.Generator, size: int, dimension: int) -> np.ndarray:
    """Standard multivariate t draws, in mirrored pairs on orthogonal axes at stratified radii."""
    from scipy.special import fdtri  # a third of the start-up of a job that needs no SciPy

    pairs = -(-size // 2)
    frames, _ = np.linalg.qr(rng.standard_normal((-(-pairs // dimension), dimension, dimension)))
    axes = frames.transpose(0, 2, 1).reshape(-1, dimension)[:pairs]
    strata = (rng.permutation(pairs) + rng.random(pairs)) / pairs
    half = axes * np.sqrt(dimension * fdtri(dimension, _FREEDOM, strata))[:, None]
    return np.vstack([half, -half])[:size]


def _log_student(draws: np.ndarray, centre: np.ndarray, root: np.ndarray, share: int) -> np.ndarray:
    distance = np.square(np.linalg.solve(root, (draws - centre).T)).sum(axis=0)
    kernel = -(_FREEDOM + len(centre)) / 2 * np.log1p(distance / _FREEDOM)
    return kernel + np.log(share) - np.linalg.slogdet(root)[1]
