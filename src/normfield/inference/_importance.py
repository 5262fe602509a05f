"""Importance sampling."""

import numpy as np

from normfield.inference._jax import jax


def pareto_smooth(log_ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Normalised, Pareto-smoothed log weights along the last axis, and the tail shape k."""
    weights, shape = _psis(log_ratios.reshape(-1, log_ratios.shape[-1]))
    return np.asarray(weights).reshape(log_ratios.shape), np.asarray(shape).reshape(
        log_ratios.shape[:-1]
    )


@jax.jit
def _psis(log_ratios: jax.Array) -> tuple[jax.Array, jax.Array]:
    from blackjax.diagnostics import psis_weights

    return jax.vmap(psis_weights)(log_ratios)
