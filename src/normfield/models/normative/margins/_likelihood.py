"""Each region's log likelihood, with its gradient and Fisher's information."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from normfield.models.normative.margins._by_region import runs
from normfield.models.normative.margins._family import Shape
from normfield.models.normative.margins._rows import Rows
from normfield.models.normative.margins._start import Repeats

_CELLS = 40_000  # in one pass, so that its arrays stay in the cache
_STEP = 1e-7
_LARGEST_PULL = 4.0  # of one score on a site's mean
WIDEST = 12.0  # the bound on a log spread


class Parameters(NamedTuple):
    """Values, or anything else that runs over the parameters.

    Attributes:
        region: (regions, parameters) In the order of ``Rows.kinds``.
        site: (regions, sites, 2) Each site's offset and log scale.
    """

    region: np.ndarray
    site: np.ndarray

    def at_site(self, site: int, rows: Rows, regions: slice = slice(None)) -> np.ndarray:
        """(regions, parameters) With one site's pair added to the intercepts."""
        own = self.region[regions].copy()
        if self.site.size:
            own[:, rows.intercepts] += self.site[regions, site]
        return own


class Quadratic(NamedTuple):
    """The log likelihood about some parameters. Sites inform each other only through ``region``.

    Attributes:
        value: (regions,)
        region: (regions, parameters, parameters) The information on a region's own parameters.
        cross: (regions, sites, 2, parameters) Between those and each site's pair.
        site: (regions, sites, 2, 2) On each site's pair.
    """

    value: np.ndarray
    gradient: Parameters
    region: np.ndarray
    cross: np.ndarray
    site: np.ndarray


def passes(rows: Rows, regions: int) -> Iterator[tuple[int, np.ndarray, slice]]:
    """Every cell once, as a site, some of its visits and some regions."""
    width = min(regions, 200)
    for site, visits in rows.by_site():
        for part in np.array_split(visits, -(-len(visits) * width // _CELLS)):
            step = max(width, _CELLS // len(part))
            yield from ((site, part, slice(k, k + step)) for k in range(0, regions, step))


class Likelihood:
    """The weighted likelihood of linked values t, (visits, regions).

    It is restricted as in REML, by the adjustment of Cox and Reid (1987): minus half the log of
    the information for the spread, and for each of the location's degrees of freedom, ``freedom``
    (regions, sites). Without it a small reference's spreads are too small and its tails too light.
    """

    def __init__(
        self, t: np.ndarray, censored: np.ndarray | None, rows: Rows, repeats: Repeats
    ) -> None:
        self.rows, self.repeats, self.censored = rows, repeats, censored
        self.t = np.where(repeats.weight > 0, t, 0)
        self.passes = list(passes(rows, t.shape[1]))
        self.counts = np.zeros((t.shape[1], max(rows.sites, 1)))
        for site, visits in rows.by_site():
            self.counts[:, site] = repeats.weight[visits].sum(axis=0)
        zeros = 0 if censored is None else (censored * repeats.weight).sum(axis=0)
        self.floor = ndtri(np.clip(zeros / np.maximum(self.counts.sum(axis=1), 1e-9), 1e-99, 0.999))

    def take(self, regions: np.ndarray) -> "Likelihood":
        """That of some regions."""
        weight, xx, xy = self.repeats
        censored = None if self.censored is None else self.censored[:, regions]
        repeats = Repeats(weight[:, regions], xx[regions], xy[regions])
        return Likelihood(self.t[:, regions], censored, self.rows, repeats)

    def about(self, at: Parameters, freedom: np.ndarray) -> Quadratic:
        """The value, gradient and information at these parameters."""
        rows, (regions, size), terms = self.rows, at.region.shape, self.rows.x.shape[1]
        pair, credit = rows.intercepts, freedom / np.maximum(self.counts, 1e-9)
        value, gradient = np.zeros(regions), np.zeros((regions, self.counts.shape[1], size))
        products = np.zeros((regions, size, size))
        cross = np.zeros((regions, self.counts.shape[1], 2, size))
        for site, visits, own in self.passes:
            theta, f = at.at_site(site, rows, own), rows.features[visits]
            log_spread = np.clip(f[:, terms:-2] @ theta[:, terms:-2].T, -WIDEST, WIDEST)
            inverse, weight = np.exp(-log_spread), self.repeats.weight[visits, own]
            e = (self.t[visits, own] - f[:, :terms] @ theta[:, :terms].T) * inverse * (weight > 0)
            censored = None if self.censored is None else self.censored[visits, own]
            cells, slopes = Shape(*theta.T[-2:]).log_likelihood(e, log_spread, censored)
            value[own] += (weight * (cells + credit[own, site] * log_spread)).sum(axis=0)
            slopes[0] *= inverse
            slopes[1] += credit[own, site]
            slopes *= weight
            gradient[own, site] += np.hstack(
                [slopes[0].T @ f[:, :terms], slopes[1].T @ f[:, terms:-2], slopes[2:].sum(axis=1).T]
            )
            block = _products(f, terms, weight, inverse)
            products[own] += block
            cross[own, site] += block[:, pair]
        unit, adjustment, by_shape = self._of_shape(at.region[:, -2:], freedom.sum(axis=1))
        unit = unit[:, rows.kinds][:, :, rows.kinds]
        value += adjustment
        gradient[:, 0, -2:] += by_shape
        products, cross = products * unit, (cross * unit[:, None, pair])[:, : rows.sites]
        total, beta, repeats = gradient.sum(axis=1), at.region[:, :terms], self.repeats
        fitted = (repeats.xx @ beta[..., None])[..., 0]
        value += (beta * (repeats.xy - fitted / 2)).sum(axis=1)
        total[:, :terms] += repeats.xy - fitted
        products[:, :terms, :terms] += repeats.xx
        slope = Parameters(total, gradient[:, : rows.sites][..., pair])
        return Quadratic(value, slope, products, cross, cross[..., pair])

    def centring(self, at: Parameters) -> np.ndarray:
        """(regions, sites) Newton's step in each offset, towards a mean score of 0 at its site."""
        rows, terms = self.rows, self.rows.x.shape[1]
        total, slope = np.zeros((2, *self.counts.shape))
        for site, visits, own in self.passes:
            theta, f = at.at_site(site, rows, own), rows.features[visits]
            inverse = np.exp(-np.clip(f[:, terms:-2] @ theta[:, terms:-2].T, -WIDEST, WIDEST))
            weight = self.repeats.weight[visits, own]
            e = (self.t[visits, own] - f[:, :terms] @ theta[:, :terms].T) * inverse
            z, by_residual = Shape(*theta.T[-2:]).score(e * (weight > 0))
            total[own, site] += (weight * np.clip(z, -_LARGEST_PULL, _LARGEST_PULL)).sum(axis=0)
            slope[own, site] += (weight * by_residual * inverse).sum(axis=0)
        with_zeros = np.array(False if self.censored is None else self.censored.any(axis=0))
        return ~with_zeros[..., None] * total / np.maximum(slope, 1e-300)

    def _of_shape(self, shape: np.ndarray, freedom: np.ndarray) -> tuple[np.ndarray, ...]:
        """One cell's information, and the shape's part of the restriction with its gradient."""
        unit = np.empty((3, len(shape), 4, 4))
        for own in runs(len(shape)):
            moved = Shape(*(shape[own] + _STEP * np.eye(3, 2, -1)[:, None]).reshape(-1, 2).T)
            unit[:, own] = moved.information(np.tile(self.floor[own], 3)).reshape(3, -1, 4, 4)
        logs = np.log(np.maximum(np.einsum("...ii->...i", unit), 1e-300))
        term = -(freedom * logs[..., 0] + logs[..., 1]) / 2
        return unit[0], term[0], (term[1:] - term[0]).T / _STEP


def _products(f: np.ndarray, terms: int, weight: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """(regions, parameters, parameters) Weighted cross-products, the location's over the spread."""
    x, rest, once = f[:, :terms], f[:, terms:], weight * inverse

    def crossed(w: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        outer = (a[:, :, None] * b[:, None]).reshape(len(a), -1)
        return (w.T @ outer).reshape(-1, a.shape[1], b.shape[1])

    block = np.empty((weight.shape[1], f.shape[1], f.shape[1]))
    block[:, :terms, :terms] = crossed(once * inverse, x, x)
    block[:, :terms, terms:] = crossed(once, x, rest)
    block[:, terms:, :terms] = block[:, :terms, terms:].mT
    block[:, terms:, terms:] = crossed(weight, rest, rest)
    return block
