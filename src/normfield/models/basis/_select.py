"""Rank functions by relevance, keep the leading ones, and run the chosen engine on them."""

from typing import NamedTuple

import numpy as np

from normfield._errors import InputError
from normfield.models._contract import Progress, silent
from normfield.models.basis._empirical import empirical_bayes
from normfield.models.basis._gibbs import Prior, gibbs
from normfield.models.basis._linear import Estimate, Moments
from normfield.models.basis._settings import Settings


class Ranking(NamedTuple):
    """Empirical Bayes on the whole basis.

    Attributes:
        variance: (functions,) Prior variances; 0 for those that the evidence drove out.
        order: Positions of the others, the most relevant first.
    """

    variance: np.ndarray
    relevance: np.ndarray
    order: np.ndarray
    facts: dict[str, float | bool]


def relevance(moments: Moments, variance: np.ndarray) -> np.ndarray:
    """(functions,) The variance that each function puts into an image, over the largest.

    Unlike the prior variance alone, this does not depend on how a function is scaled.
    """
    power = variance * np.diag(moments.gram)
    return power / (power.max() or 1)


def rank(moments: Moments, settings: Settings) -> Ranking:
    """Order the functions by their relevance under empirical Bayes."""
    estimate = empirical_bayes(moments, settings.iterations)
    variance = np.diag(estimate.covariance)
    score = relevance(moments, variance)
    order = np.argsort(-score, kind="stable")[: np.count_nonzero(variance)]
    return Ranking(variance, score, order, estimate.facts)


def leading(ranking: Ranking, settings: Settings) -> np.ndarray:
    """The ``keep`` most relevant functions. If it is 0, Gibbs gets the irrelevant ones too."""
    if settings.engine == "gibbs" and not settings.keep:
        return np.argsort(-ranking.relevance, kind="stable")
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
    """Run the engine that ``settings`` names; empirical Bayes begins at the variances ``start``."""
    if settings.engine == "empirical":
        return empirical_bayes(moments, settings.iterations, start)
    return gibbs(
        moments,
        Prior(diagonal=settings.covariance == "diagonal"),
        rng,
        chains=settings.chains,
        warmup=settings.warmup,
        draws=settings.draws,
        progress=progress,
    )
