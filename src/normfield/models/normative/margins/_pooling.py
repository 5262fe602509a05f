"""Pooling the regions' parameters, by empirical Bayes.

Each parameter of a region is an effect that is common to all regions, plus the region's own part:

    theta_rj = common_j + own_rj      own_rj ~ t_4(0, own_sd_j)      common_j ~ N(0, common_sd_j^2)

The scales ``own_sd`` are learnt from the regions by MacKay's update, one for each parameter, one
for all sites' offsets and one for all sites' log scales. The Student-t lets a ventricle be skewed
where the other regions are not. It enters as a normal prior whose precision is reweighted.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from normfield.models.normative.margins._by_region import joined, runs, take
from normfield.models.normative.margins._likelihood import Parameters, Quadratic

_FREEDOM = 4.0
_GUESS_WORTH = 3.0  # regions or sites: the weight of a scale's first guess


class Posterior(NamedTuple):
    """Each region's Gaussian posterior. Given the region's parameters, sites are independent.

    Attributes:
        covariance: (regions, parameters, parameters) Of a region's own parameters.
        site_slope: (regions, sites, 2, parameters) How a site's pair moves with those.
        site_covariance: (regions, sites, 2, 2) Of a site's pair, given those.
    """

    mean: Parameters
    covariance: np.ndarray
    site_slope: np.ndarray
    site_covariance: np.ndarray

    @property
    def variance(self) -> Parameters:
        """Of each parameter of a region, and of each site's pair given those."""
        return Parameters(*(np.einsum("...ii->...i", c) for c in (self[1], self[3])))


class Level(NamedTuple):
    """The prior of a set of parameters. Each attribute broadcasts to one region's share of them.

    Attributes:
        guess: The value of ``own_sd`` before any data, and the least that is learnt.
        learnt: Whether ``own_sd`` is learnt; if not, the own part is normal.
        redundancy: How many regions count as one for the common effect.
        widest: The largest prior SD that the Student-t may give to an own part.
        strength: A factor on the prior's precision.
        weight: (regions, ...) The Student-t's factor on the precision of each own part.
    """

    common: np.ndarray
    common_sd: np.ndarray
    own_sd: np.ndarray
    guess: np.ndarray
    learnt: np.ndarray
    redundancy: np.ndarray
    weight: np.ndarray
    widest: np.ndarray | float = np.inf
    strength: np.ndarray | float = 1.0

    @property
    def precision(self) -> np.ndarray:
        """(regions, ...) Of each own part."""
        return self.strength * self.weight / self.own_sd**2

    def rescaled(self, mean: np.ndarray, variance: np.ndarray, *, learn: bool) -> "Level":
        """With the weights, and if ``learn`` the scales, that this posterior suggests."""
        squares, own_sd = (mean - self.common) ** 2, self.own_sd
        if learn:
            over = tuple(range(mean.ndim - 1))
            determined = np.maximum(1 - variance * self.precision, 0)
            # The part of their errors that regions share does not spread them apart.
            unseen = determined * variance * (self.redundancy - 1) / len(mean)
            total = (self.weight * (squares + unseen)).sum(axis=over) + _GUESS_WORTH * self.guess**2
            determined = determined.sum(axis=over) + _GUESS_WORTH
            own_sd = np.where(
                self.learnt, np.maximum(np.sqrt(total / determined), self.guess), own_sd
            )
        weight = (_FREEDOM + 1) / (
            _FREEDOM + (squares + np.minimum(variance, own_sd**2)) / own_sd**2
        )
        weight = np.maximum(weight, np.minimum((own_sd / self.widest) ** 2, 1))
        return self._replace(own_sd=own_sd, weight=np.where(self.learnt, weight, 1.0))


@dataclass(frozen=True)
class Prior:
    """The priors of the regions' parameters and of the sites' pairs."""

    region: Level
    site: Level

    def take(self, regions: np.ndarray | slice) -> "Prior":
        """That of some regions."""
        return Prior(*(level._replace(weight=level.weight[regions]) for level in self._levels))

    def log_density(self, at: Parameters) -> np.ndarray:
        """(regions,) Up to a constant."""
        terms = (k.precision * (a - k.common) ** 2 for k, a in zip(self._levels, at, strict=True))
        return -np.sum([term.reshape(len(term), -1).sum(axis=1) for term in terms], axis=0) / 2

    @property
    def _levels(self) -> tuple[Level, Level]:
        return self.region, self.site

    def posterior(self, likelihood: Quadratic, at: Parameters) -> Posterior:
        """One step of Fisher scoring from ``at``, with the sites eliminated first."""
        parts = ((self.take(own), take(likelihood, own), take(at, own)) for own in runs(len(at[0])))
        return joined([Prior._step(*part) for part in parts])

    def _step(self, likelihood: Quadratic, at: Parameters) -> Posterior:
        by_region, by_site = (
            slope - level.precision * (value - level.common)
            for slope, level, value in zip(likelihood.gradient, self._levels, at, strict=True)
        )
        site_covariance = _inverse_2x2(likelihood.site + _diagonal(self.site.precision))
        slope = -site_covariance @ likelihood.cross
        flat = _flat(slope)
        covariance = np.linalg.inv(
            likelihood.region + _diagonal(self.region.precision) + _flat(likelihood.cross).mT @ flat
        )
        step = covariance @ (by_region[..., None] + flat.mT @ _flat(by_site[..., None]))
        site_step = site_covariance @ by_site[..., None] + slope @ step[:, None]
        mean = Parameters(at.region + step[..., 0], at.site + site_step[..., 0])
        return Posterior(mean, covariance, slope, site_covariance)

    def updated(self, posterior: Posterior, *, learn: bool) -> "Prior":
        """With the scales and the common effects that best explain the regions."""
        pull = self._joined(
            *(
                (level.precision * (mean - level.common)).sum(axis=0)
                for level, mean in zip(self._levels, posterior.mean, strict=True)
            )
        )
        information, prior = self._on_common(posterior)
        common = self._joined(self.region.common, self.site.common)
        common += np.linalg.solve(information + np.diag(prior), pull - prior * common)
        of_region, of_site = np.split(common, [len(self.region.common)])
        region, site = (
            level.rescaled(mean, variance, learn=learn)
            for level, mean, variance in zip(
                self._levels, posterior.mean, posterior.variance, strict=True
            )
        )
        return replace(
            self,
            region=region._replace(common=of_region),
            site=site._replace(common=of_site.reshape(-1, 2)),
        )

    def common_covariance(self, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
        """Of the regions' common effects, and (sites, 2, 2) of each site's."""
        information, prior = self._on_common(posterior)
        root = np.sqrt(self._joined(*self._redundancies(posterior)))
        whole = np.linalg.inv(information + np.diag(prior)) * root * root[:, None]
        size, sites = len(self.region.common), len(self.site.common)
        blocks = whole[size:, size:].reshape(sites, 2, sites, 2)
        return whole[:size, :size], np.einsum("sasb->sab", blocks)

    def widened(self, posterior: Posterior) -> Posterior:
        """With the uncertainty of the common effects, towards which the regions were drawn."""
        covariances = []
        for level, own, common, redundancy in zip(
            self._levels,
            posterior[1::2],
            self.common_covariance(posterior),
            self._redundancies(posterior),
            strict=True,
        ):
            gain = own * level.precision[..., None, :]
            # A region's own error and the common effect's overlap, as regions err together.
            drawn = np.clip(np.einsum("...ii->...i", gain), 1e-6, 1)
            overlap = gain * np.sqrt(2 * (1 / drawn - 1) * (1 - 1 / redundancy))[..., None, :]
            covariances.append(own + gain @ common @ gain.mT + overlap @ common @ overlap.mT)
        return posterior._replace(covariance=covariances[0], site_covariance=covariances[1])

    def _on_common(self, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
        """The regions' information on the common effects, the sum of P - P S P for their prior
        precisions P and posterior covariances S; and the prior precision that weighs against it."""
        region, site = self.region.precision, self.site.precision
        size, sites = region.shape[1], site.shape[1]
        information = np.diag(self._joined(region.sum(axis=0), site.sum(axis=0)))
        for own in runs(len(region)):
            of_sites = _flat(site[own, ..., None] * posterior.site_slope[own])
            loading = np.concatenate([_diagonal(region[own]), of_sites], axis=1)
            weighted = loading @ posterior.covariance[own]
            information -= np.tensordot(weighted, loading, axes=([0, 2], [0, 2]))
        blocks = (site[..., None] * posterior.site_covariance * site[..., None, :]).sum(axis=0)
        pairs = size + np.arange(2 * sites).reshape(sites, 2)
        information[pairs[:, :, None], pairs[:, None]] -= blocks
        prior = (
            k.strength * r / k.common_sd**2
            for k, r in zip(self._levels, self._redundancies(posterior), strict=True)
        )
        return information, self._joined(*prior)

    def _redundancies(self, posterior: Posterior) -> list[np.ndarray]:
        """Regions share their errors but not their own parts, so only the errors' share counts."""
        return [
            1 + (level.redundancy - 1) * np.minimum(variance * level.precision, 1).mean(axis=0)
            for level, variance in zip(self._levels, posterior.variance, strict=True)
        ]

    def _joined(self, region: np.ndarray, site: np.ndarray) -> np.ndarray:
        return np.concatenate([region, np.broadcast_to(site, self.site.common.shape).ravel()])


def _flat(by_site: np.ndarray) -> np.ndarray:
    regions, sites, _, width = by_site.shape
    return by_site.reshape(regions, 2 * sites, width)


def _diagonal(values: np.ndarray) -> np.ndarray:
    return values[..., None] * np.eye(values.shape[-1])


def _inverse_2x2(m: np.ndarray) -> np.ndarray:
    determinant = m[..., 0, 0] * m[..., 1, 1] - m[..., 0, 1] * m[..., 1, 0]
    return m[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]]) / determinant[..., None, None]
