"""Adaptive importance sampling from Student-t proposals, with a check on itself."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from normfield.inference._laplace import covariance_root

_FREEDOM = 6
_ROUNDS = (1, 1, 2, 4)  # each round's draws, in multiples of the number asked for
_ENOUGH = 400
_WORST_SHAPE = 0.7


class Weighted(NamedTuple):
    """(draws, dimension) positions, their normalised weights, and how far to trust them."""

    draws: np.ndarray
    weights: np.ndarray
    ess: float
    pareto_k: float
    reliable: bool


def importance(
    log_density: Callable[[np.ndarray], np.ndarray],
    centre: np.ndarray,
    root: np.ndarray,
    rng: np.random.Generator,
    size: int,
) -> Weighted:
    """Sample until the effective size is half of ``size``, or 400, and the weights' tail is light.

    Each further round moves the proposal to the moments found so far; all rounds are pooled as
    draws from the mixture of the proposals. ``log_density`` takes (size, dimension) positions.
    """
    proposals, draws, target = [], np.empty((0, len(centre))), np.empty(0)
    for multiple in _ROUNDS:
        proposals.append((centre, root, multiple))
        for _ in range(multiple):
            new = centre + _student(rng, size, len(centre)) @ root.T
            draws, target = np.vstack([draws, new]), np.append(target, log_density(new))
        proposed = np.logaddexp.reduce([_log_student(draws, *p) for p in proposals], axis=0)
        log_weights, shape = pareto_smooth(np.nan_to_num(target - proposed, nan=-1e300))
        weights = np.exp(log_weights)
        ess = float(1 / (weights @ weights))
        # Nearly equal weights leave no tail to fit, and k is then noise.
        reliable = ess >= min(size / 2, _ENOUGH) and bool(
            shape < _WORST_SHAPE or ess > 0.75 * len(draws)
        )
        if reliable:
            break
        centre = weights @ draws
        spread = (draws - centre).T * weights @ (draws - centre)
        old = len(centre) / (len(centre) + ess)
        root = covariance_root(np.linalg.inv((1 - old) * spread + old * root @ root.T))
    return Weighted(draws, weights, ess, float(shape), reliable)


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
