"""What the study needs of any method: the posterior of the fitted subjects themselves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from normfield.cohort import Cohort
from normfield.models.shreve._checks import check_space
from normfield.models.shreve._mixture import Mixture, Student, on_line
from normfield.models.shreve._sampling import by_name, hierarchy_for, iterate
from normfield.models.shreve._series import Series
from normfield.models.shreve._settings import Settings


@dataclass(frozen=True)
class Estimates:
    """A subject's line at each location, as a mixture over S draws.

    Attributes:
        mean, covariance: (S, n, 2, K) and (S, n, 2, 2, K), of the intercept and slope.
        error: (S, n, K) The variance of a new visit around the line.
        gaps: (S, missing cells) The missing measurements, in the cohort's order.
        gap_noise: (S, missing cells) The part of their variance that is their own noise.
        pointwise: Gives the (draws, observed cells) log densities of each cell, given the draw
            and all other cells.
        parameters: (S,) draws of each scalar parameter that subjects share.
        df: (n, K) If given, S is 1 and the marginals are Student t, with squared scales in the
            place of variances.
    """

    mean: np.ndarray
    covariance: np.ndarray
    error: np.ndarray
    gaps: Mixture
    gap_noise: np.ndarray
    pointwise: Callable[[], np.ndarray]
    parameters: dict[str, np.ndarray]
    df: np.ndarray | None = None

    def coefficient(self, which: int) -> Mixture | Student:
        """(n, K) The intercepts (0) or slopes (1)."""
        return self._marginal(self.mean[:, :, which], self.covariance[:, :, which, which], ...)

    def forecast(self, time: np.ndarray, noisy: bool) -> Mixture | Student:
        """(n, K) A new visit at each subject's time; without ``noisy``, only its line."""
        mean, variance = on_line(self.mean, self.covariance, time[:, None])
        return self._marginal(mean, variance + noisy * self.error, ...)

    def imputed(self, profiles: tuple[np.ndarray, np.ndarray], noisy: bool) -> Mixture | Student:
        """The missing cells, whose subjects and locations are ``profiles``; without ``noisy``,
        only their lines and visit effects."""
        variance = self.gaps.variances - (not noisy) * self.gap_noise
        return self._marginal(self.gaps.means, variance, profiles)

    def _marginal(self, means: np.ndarray, variances: np.ndarray, at: object) -> Mixture | Student:
        if self.df is None:
            return Mixture(means, variances)
        return Student(means[0], variances[0], self.df[at])  # type: ignore[call-overload]


def hierarchical(cohort: Cohort, settings: Settings, rng: np.random.Generator) -> Estimates:
    """Fit SHREVE or a model nested in it to the data as they are, on one core.

    Args:
        cohort: The visits, which are neither standardised nor cleaned of outliers.
        settings: The model, and the number and length of its chains.
        rng: The source of the chains' streams.

    Example:
        ``hierarchical(cohort, Settings(priors="paper"), rng).coefficient(1).mean`` is the
        (n, K) posterior means of the slopes.
    """
    series = Series.of(cohort)
    hierarchy = hierarchy_for(series, check_space(cohort.space), settings)
    subject, _, location = np.nonzero(series.missing)
    draws, parameters = [], []
    for stream in rng.spawn(settings.chains):
        for chain in iterate(series, hierarchy, settings, stream):
            noise, visit = chain.point.precision.noise, chain.point.precision.visit
            error = noise if visit is None else noise + visit.diagonal()
            gaps = chain.gap_mean.copy(), chain.gap_variance.copy(), noise[subject, location]
            draws.append((*chain.lines(), error, *gaps, chain.pointwise().astype(np.float32)))
            parameters.append(chain.parameters())
    return gather(draws, by_name(parameters))


def gather(draws: Sequence[tuple[np.ndarray, ...]], parameters: dict[str, np.ndarray]) -> Estimates:
    """Stack draws of the arrays of ``Estimates``, in its order, with ``gaps`` as two."""
    mean, covariance, error, *gaps, noise, pointwise = map(np.array, zip(*draws, strict=True))
    return Estimates(mean, covariance, error, Mixture(*gaps), noise, lambda: pointwise, parameters)
