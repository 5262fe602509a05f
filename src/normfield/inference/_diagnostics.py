"""Convergence of Markov chains, as in Vehtari et al. (2021).

BlackJAX has these too, but importing and compiling them takes 7 s. The tests compare with ArviZ.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri


class Convergence(NamedTuple):
    """Rank-normalised split R-hat and effective sample sizes, one of each per parameter."""

    rhat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


@np.errstate(divide="ignore", invalid="ignore")
def convergence(draws: np.ndarray) -> Convergence:
    """Diagnose (chains, draws, parameters). A parameter that never moves gets NaN."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
    low, high = (_ess(1.0 * (halves <= q)) for q in np.quantile(draws, [0.05, 0.95], axis=(0, 1)))
    return Convergence(np.maximum(_rhat(scores), _rhat(folded)), _ess(scores), np.fmin(low, high))


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    import pandas as pd  # whose ranks are those of scipy.stats, which is slow to import

    ranks = pd.DataFrame(draws.reshape(-1, draws.shape[2])).rank().to_numpy()
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within chains, and in all."""
    between = draws.mean(axis=1).var(axis=0, ddof=1)
    return draws.var(axis=1, ddof=1).mean(axis=0), draws.var(axis=1).mean(axis=0) + between


def _rhat(draws: np.ndarray) -> np.ndarray:
    within, total = _variances(draws)
    return np.sqrt(total / within)


def _ess(draws: np.ndarray) -> np.ndarray:
    """Autocorrelations are summed in pairs while those are positive, and made to fall (Geyer)."""
    (chains, length, size), (within, total) = draws.shape, _variances(draws)
    power = np.abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0), axis=0)[: 2 * max((length - 1) // 2, 1)] / length
    correlation = 1 - (within - covariance) / total
    correlation[0] = 1
    pairs = np.minimum.accumulate(correlation[::2] + correlation[1::2])
    summed = pairs[:-1] > 0
    last = correlation[2 * summed.sum(axis=0), np.arange(size)]
    time = 2 * (pairs[:-1] * summed).sum(axis=0) - 1 + np.maximum(last, 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
