"""Rank the functions, keep the leading ones, and run the chosen engine on them.

The paper (section 2.8.1.2) ranks by relevance, here v_m |phi_m|^2 for the prior variance v_m.
Forward ranking adds, at each step, the function that most lowers

    min_w sum_s |y_s - Phi w_s|^2 + sum_ms w_ms^2 / (beta v_m)
"""

from typing import NamedTuple

import numpy as np

from normfield._errors import InputError
from normfield._messages import Progress, silent
from normfield.models.basis._empirical import empirical_bayes
from normfield.models.basis._gibbs import Prior, gibbs
from normfield.models.basis._linear import Estimate, Moments
from normfield.models.basis._settings import Settings


class Ranking(NamedTuple):
    """Empirical Bayes on the whole basis.

    Attributes:
        variance: (functions,) Prior variances; 0 for those that the evidence drove out.
        order: Positions of the others, from the first to keep.
    """

    variance: np.ndarray
    relevance: np.ndarray
    order: np.ndarray
    facts: dict[str, float | bool]

    @property
    def full_order(self) -> np.ndarray:
        """``order``, and then the functions that were driven out."""
        return np.append(self.order, np.flatnonzero(self.variance == 0))


def relevance(moments: Moments, variance: np.ndarray) -> np.ndarray:
    """(functions,) The variance that each function puts into an image, over the largest.

    Unlike the prior variance alone, this does not depend on how a function is scaled.
    """
    power = variance * np.diag(moments.gram)
    return power / (power.max() or 1)


def rank(moments: Moments, settings: Settings) -> Ranking:
    """Order the functions that empirical Bayes gives weight to."""
    estimate = empirical_bayes(moments, settings.iterations, hyperprior=settings.hyperprior)
    variance = np.diag(estimate.covariance)
    score = relevance(moments, variance)
    order = np.argsort(-score, kind="stable")[: np.count_nonzero(variance)]
    if settings.ranking == "forward":
        order = order[forward(moments.take(order), estimate.noise / variance[order])]
    return Ranking(variance, score, order, estimate.facts)


def forward(moments: Moments, ridge: np.ndarray) -> np.ndarray:
    """An order in which each function most lowers the penalised squared error of those before it.

    Near-duplicates with large, opposed weights are all relevant, but only one of them ranks high
    here. This is a pivoted Cholesky factorisation of the weights' posterior precision.
    """
    precision, cross = moments.gram + np.diag(ridge), moments.cross.copy()
    root, left = np.zeros_like(precision), np.diag(precision).copy()
    order, waiting = np.empty(len(ridge), dtype=int), np.ones(len(ridge), dtype=bool)
    for step in range(len(ridge)):
        left = np.maximum(left, ridge)
        gain = np.einsum("ms,ms->m", cross, cross) / left
        best = order[step] = np.argmax(np.where(waiting, gain, -1))
        pivot = np.sqrt(left[best])
        root[step] = (precision[best] - root[:step, best] @ root[:step]) / pivot
        cross -= np.outer(root[step], cross[best] / pivot)
        left, waiting[best] = left - root[step] ** 2, False
    return order


def leading(ranking: Ranking, settings: Settings) -> np.ndarray:
    """The first ``keep`` functions. If it is 0, Gibbs gets the irrelevant ones too."""
    if settings.engine == "gibbs" and not settings.keep:
        return ranking.full_order
    if len(ranking.order) == 0:
        raise InputError(
            "No basis function explains more of the images than noise would. Check that the "
            "basis and the images are in one space, or choose another with --option basis."
        )
    return ranking.order[: settings.keep or None]


def estimate(
    moments: Moments,
    settings: Settings,
    rng: np.random.Generator,
    start: np.ndarray | None = None,
    progress: Progress = silent,
) -> Estimate:
    """Run the engine that ``settings`` names, beginning near the prior variances ``start``."""
    if settings.engine == "empirical":
        return empirical_bayes(moments, settings.iterations, start, hyperprior=settings.hyperprior)
    return gibbs(
        moments,
        Prior(diagonal=settings.covariance == "diagonal"),
        rng,
        chains=settings.chains,
        warmup=settings.warmup,
        draws=settings.draws,
        start=start,
        progress=progress,
    )
