"""Full Bayes (the paper's equation 2) by blocked Gibbs sampling.

For S images of V voxels, with W the (functions, images) weights, equations 5a to 5c are

    w_s ~ N(beta A^-1 Phi'y_s, A^-1),  with A = beta Phi'Phi + Lambda
    beta ~ Gamma(shape + S V / 2, rate + |Y - Phi W|^2 / 2)
    Lambda ~ Wishart(N + S, (P + W W')^-1)

N and P are the prior's degrees of freedom and scatter matrix.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from normfield._messages import Progress, silent
from normfield.models.basis._linear import Estimate, Moments, lower_root


@dataclass(frozen=True)
class Prior:
    """beta ~ Gamma(shape, rate) and Lambda ~ Wishart(M + excess, (scatter I)^-1).

    If ``diagonal``, each precision has its own one-dimensional Wishart, and the rest are zero.
    The defaults are the paper's.
    """

    shape: float = 1.0
    rate: float = 1.0
    excess: float = 2.0
    scatter: float = 1.0
    diagonal: bool = False


class State(NamedTuple):
    """The precisions of the weights (Lambda) and of the noise (beta)."""

    precision: np.ndarray
    beta: float


class Sweep(NamedTuple):
    """One pass over the blocks.

    Attributes:
        weights: (functions, images) The draw, and ``mean`` its conditional mean.
        variance: (functions,) The diagonal of the new Lambda's inverse.
        expected: (functions, functions) The mean of Lambda's inverse, given the weights.
    """

    state: State
    weights: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    expected: np.ndarray


def sweep(moments: Moments, state: State, prior: Prior, rng: np.random.Generator) -> Sweep:
    """Draw all weights, then beta, then Lambda, each from its full conditional."""
    root = lower_root(state.beta * moments.gram + state.precision)
    whitened = blas.dtrsm(state.beta, root, moments.cross, lower=True)
    both = np.hstack([whitened, whitened + rng.standard_normal(whitened.shape)])
    mean, weights = np.hsplit(blas.dtrsm(1, root, both, lower=True, trans_a=True), 2)

    shape = prior.shape + moments.images * moments.voxels / 2
    beta = rng.gamma(shape) / (prior.rate + moments.residual(weights).sum() / 2)

    excess = prior.excess + moments.images
    if prior.diagonal:
        scatter = prior.scatter + (weights**2).sum(axis=1)
        variance = scatter / rng.chisquare(1 + excess, len(scatter))
        precision, scatter = np.diag(1 / variance), np.diag(scatter)
    else:
        scatter = prior.scatter * np.eye(len(weights)) + weights @ weights.T
        precision, variance = wishart(len(weights) + excess, scatter, rng)
    return Sweep(State(precision, beta), weights, mean, variance, scatter / (excess - 1))


def wishart(
    freedom: float, scatter: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A draw with mean ``freedom * inv(scatter)``, and the diagonal of its inverse (Bartlett)."""
    size, root = len(scatter), lower_root(scatter)
    bartlett = np.diag(np.sqrt(rng.chisquare(freedom - np.arange(size))))
    bartlett[np.tri(size, k=-1, dtype=bool)] = rng.standard_normal(size * (size - 1) // 2)
    factor = blas.dtrsm(1, root, bartlett, lower=True, trans_a=True)
    inverse = blas.dtrsm(1, bartlett, root.T, lower=True)
    return factor @ factor.T, np.einsum("ij,ij->j", inverse, inverse)


def gibbs(
    moments: Moments,
    prior: Prior,
    rng: np.random.Generator,
    *,
    chains: int,
    warmup: int,
    draws: int,
    start: np.ndarray | None = None,
    progress: Progress = silent,
) -> Estimate:
    """Run chains from dispersed starts. Means are averaged over conditional means, not draws.

    Args:
        start: (functions,) Variances to widen the starts by. Collinear functions can have large,
            opposed weights, which a chain that starts narrow is slow to reach.
    """
    size = len(moments.gram)
    variances, noises = np.empty((chains, draws, size)), np.empty((chains, draws))
    covariance, weights = np.zeros((size, size)), np.zeros_like(moments.cross)
    square = moments.squares.mean() / moments.voxels
    for chain in range(chains):
        wide = (square if start is None else square + start) * rng.lognormal(size=size)
        noise = square / 100 * rng.lognormal()
        state = State(np.diag(1 / wide), 1 / noise)
        for draw in range(-warmup, draws):
            result = sweep(moments, state, prior, rng)
            state = result.state
            if draw >= 0:
                variances[chain, draw], noises[chain, draw] = result.variance, 1 / state.beta
                covariance += result.expected
                weights += result.mean
            progress(
                "Gibbs", chain * (warmup + draws) + warmup + draw + 1, chains * (warmup + draws)
            )
    kept = chains * draws
    return Estimate(covariance / kept, float(noises.mean()), weights / kept, variances, noises)
