"""WAIC and Pareto-smoothed leave-one-out cross-validation (Vehtari et al. 2017)."""

import numpy as np
from scipy.special import logsumexp

from normfield.inference import pareto_smooth

VARIANCE_LIMIT = 0.4
"""WAIC is unreliable at a point whose log likelihood has a larger posterior variance."""
_CHUNK = 2048


def information_criteria(log_likelihood: np.ndarray) -> dict[str, float]:
    """Both criteria, as deviances (lower is better), from (draws, points) log likelihoods.

    Returns:
        ``waic`` and ``loo``, their standard errors ``*_se`` and effective numbers of parameters
        ``p_*``; ``*_unreliable``, the share of points at which each fails its diagnostic; and
        ``pareto_k_max``, with the ``pareto_k_limit`` that this many draws can bear.
    """
    draws, points = log_likelihood.shape
    chunks = np.array_split(log_likelihood.T, -(-points // _CHUNK))
    fitted, variance, left_out, shape = np.hstack(
        [_pointwise(c.astype(float, "C")) for c in chunks]
    )
    limit = min(1 - 1 / np.log10(draws), 0.7)
    criteria = {}
    for name, score in (("waic", fitted - variance), ("loo", left_out)):
        criteria[name] = -2 * score.sum()
        criteria[f"{name}_se"] = 2 * np.sqrt(points * score.var())
        criteria[f"p_{name}"] = (fitted - score).sum()
    criteria["waic_unreliable"] = np.mean(variance > VARIANCE_LIMIT)
    criteria["loo_unreliable"] = np.mean(~(shape <= limit))
    criteria |= {"pareto_k_max": shape.max(), "pareto_k_limit": limit}
    return {name: float(value) for name, value in criteria.items()}


def _pointwise(log_likelihood: np.ndarray) -> np.ndarray:
    """(4, points) The log predictive density, the variance, the held-out density, Pareto k."""
    log_weights, shape = pareto_smooth(-log_likelihood)
    fitted = logsumexp(log_likelihood, axis=1) - np.log(log_likelihood.shape[1])
    left_out = logsumexp(log_likelihood + log_weights, axis=1)
    return np.array([fitted, log_likelihood.var(axis=1, ddof=1), left_out, shape])
