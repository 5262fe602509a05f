"""The paper's two comparators (section 3.6), neither of which learns from other subjects.

Both have y[i,j,k] = b0[i,k] + b1[i,k] t[i,j] + noise. Simple linear regression has flat priors and
a noise SD for each profile. The CAR model has one noise SD for each subject, and gives b0[i] and
b1[i] the density exp(-b' L b / (2 sd^2)), where L is the (K, K) Laplacian of the locations' graph.
"""

import numpy as np

from normfield._errors import InputError
from normfield.cohort import Cohort
from normfield.models.shreve._estimates import Estimates, gather
from normfield.models.shreve._mixture import Mixture, on_line
from normfield.models.shreve._series import Series


def regression(cohort: Cohort, draws: int, rng: np.random.Generator) -> Estimates:
    """Least squares for each subject and location, with classical t intervals.

    A profile needs two values for a line and three for an interval, and has NaN without.

    Args:
        cohort: The visits.
        draws: How many noise variances to draw, under flat priors. They serve WAIC and LOO only.
        rng: The source of those draws.

    Example:
        ``regression(cohort, 0, rng).coefficient(1).quantile(0.975)`` bounds the slopes from above.
    """
    series = Series.of(cohort)
    seen, design = series.observed, _design(series)
    df = np.where(seen.sum(axis=1) > 2, seen.sum(axis=1) - 2, np.nan)
    unit = _invert(np.einsum("ija,ijb,ijk->iabk", design, design, seen))
    unit = np.where(seen.sum(axis=1)[:, None, None] > 1, unit, np.nan)
    mean = np.einsum("iabk,ibk->iak", unit, design.mT @ series.values)
    fitted, leverage = on_line(mean[:, None], unit[:, None], series.time[:, :, None])
    residuals = np.where(seen, series.values - fitted, 0)
    variance = (residuals**2).sum(axis=1) / df
    noise = np.broadcast_to(variance[:, None], seen.shape)[series.missing]
    gaps = Mixture(fitted[series.missing][None], (noise * (1 + leverage[series.missing]))[None])

    def pointwise() -> np.ndarray:
        subject, _, location = np.nonzero(seen)
        drawn = (variance * df / rng.chisquare(df, (draws, *df.shape)))[:, subject, location]
        return _left_out(residuals[seen], leverage[seen], drawn)

    covariance = unit * variance[:, None, None]
    return Estimates(
        mean[None], covariance[None], variance[None], gaps, noise[None], pointwise, {}, df
    )


def car(cohort: Cohort, warmup: int, draws: int, thin: int, rng: np.random.Generator) -> Estimates:
    """For each subject, intrinsic CAR priors on the intercepts and the slopes, and one noise SD.

    The three SDs have flat priors. In the eigenvectors of the graph's Laplacian the lines fall
    into independent pairs, so each step of the Gibbs sampler is exact and cheap.

    Args:
        cohort: Three or more visits of each subject, at locations joined by a graph.
        warmup: How many draws are discarded.
        draws: How many are kept.
        thin: The number of Gibbs steps for each draw.
        rng: The source of randomness.

    Example:
        ``car(cohort, 50, 100, 5, rng).coefficient(1).mean`` is the (n, K) estimated slopes.
    """
    roughness, modes = _laplacian(cohort)
    series = Series.of(cohort)
    design, values, missing = _design(series), series.filled(), series.missing
    n, _, k = values.shape
    gram, time = (design.mT @ design)[..., None], series.time[:, :, None]
    shape = np.column_stack([np.full((n, 2), np.count_nonzero(roughness)), cohort.visit_counts * k])
    variances = np.full((n, 3), np.nanvar(cohort.values))
    kept = []
    for iteration in range((warmup + draws) * thin):
        noise = variances[:, 2, None, None]
        prior = np.eye(2)[..., None] * roughness / variances[:, :2, None, None]
        covariance = _invert(gram / noise[..., None] + prior)
        mean = np.einsum("iabk,ibk->iak", covariance, design.mT @ values @ modes / noise)
        if iteration >= warmup * thin and iteration % thin == 0:
            lines = mean @ modes.T, covariance @ (modes**2).T
            fitted, line_variance = on_line(lines[0][:, None], lines[1][:, None], time)
            own, seen = np.broadcast_to(noise, values.shape), series.observed
            gaps = _held_out(
                (values - fitted)[missing], (line_variance / own)[missing], own[missing]
            )
            pointwise = _left_out((values - fitted)[seen], (line_variance / own)[seen], own[seen])
            gap_mean = values[missing] - gaps[0]
            kept.append((*lines, own[:, 0], gap_mean, gaps[1], own[missing], pointwise))
        drawn = _draw_pairs(mean, covariance, rng)
        fitted = design @ (drawn @ modes.T)
        values[missing] = rng.normal(fitted[missing], np.sqrt(noise.ravel()[missing.nonzero()[0]]))
        squares = np.column_stack([drawn**2 @ roughness, ((values - fitted) ** 2).sum(axis=(1, 2))])
        variances = squares / rng.chisquare(shape - 1)
    return gather(kept, {})


def _laplacian(cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
    """Its eigenvalues, with those of the graph's constant modes exactly zero, and eigenvectors."""
    weights = cohort.space.adjacency()
    roughness, modes = np.linalg.eigh(np.diag(weights.sum(axis=1)) - weights)
    roughness[roughness < 1e-9 * weights.max()] = 0
    if np.count_nonzero(roughness) < 2 or cohort.visit_counts.min() < 3:
        raise InputError(
            "The CAR model needs a graph that joins three or more locations, and three or more "
            "visits of every subject."
        )
    return roughness, modes


def _design(series: Series) -> np.ndarray:
    """(n, J, 2) [1, t], and zero where padded."""
    return np.stack([series.real, series.time], axis=2)


def _invert(pairs: np.ndarray) -> np.ndarray:
    """Inverses of (n, 2, 2, K) symmetric matrices; NaN where singular."""
    a, b, c = pairs[:, 0, 0], pairs[:, 0, 1], pairs[:, 1, 1]
    determinant = a * c - b * b
    adjugate = np.stack([c, -b, -b, a], axis=1).reshape(pairs.shape)
    return adjugate / np.where(determinant > 0, determinant, np.nan)[:, None, None]


def _draw_pairs(mean: np.ndarray, covariance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    a, b, c = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    first = rng.normal(0, np.sqrt(a))
    return mean + np.stack([first, rng.normal(b / a * first, np.sqrt(c - b * b / a))], axis=1)


def _held_out(
    residual: np.ndarray, leverage: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A cell's residual, and its variance, had the lines been fitted without it."""
    return residual / (1 - leverage), noise / (1 - leverage)


def _left_out(residual: np.ndarray, leverage: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The log density of that residual."""
    residual, variance = _held_out(residual, leverage, noise)
    return (-(np.log(2 * np.pi * variance) + residual**2 / variance) / 2).astype(np.float32)
