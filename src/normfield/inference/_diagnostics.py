"""Convergence of Markov chains."""

from typing import NamedTuple

import numpy as np

from normfield.inference._jax import jax


class Convergence(NamedTuple):
    """Rank-normalised split R-hat and effective sample sizes, one of each per parameter."""

    rhat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


def convergence(draws: np.ndarray) -> Convergence:
    """Diagnose (chains, draws, parameters) from two or more chains."""
    return Convergence(*map(np.asarray, _diagnose(draws)))


@jax.jit
def _diagnose(draws: jax.Array) -> tuple[jax.Array, ...]:
    from blackjax import diagnostics

    measures = (diagnostics.rhat, diagnostics.ess_bulk, diagnostics.ess_tail)
    return tuple(measure(draws).reshape(draws.shape[2:]) for measure in measures)
