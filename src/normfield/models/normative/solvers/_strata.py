"""A cohort's sufficient statistics: a few cross-products, whatever its number of subjects.

Let visit t of a subject have the noise ``N / w_t``, where ``w_t`` is its site's scale to the power
-2, and let ``W`` be their sum. The weighted mean m of the subject's residuals has the covariance
``K + N / W``. The contrasts about it are free of all that lasts, and independent of it. So

    p(residuals) = Normal(m; K + N / W) * prod_t Normal(residual_t; N / w_t) / Normal(m; N / W).

For a subject who stays at one site, the last two factors leave the sum of squares within that
subject. Factors with one covariance pool into a *stratum*, which keeps their cross-products only.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from normfield.models.normative._data import Array, Data


class Terms(NamedTuple):
    """Minus twice the log of the joint density is a sum of terms, each of the form

        count * log det(V) + weight * trace(inv(V) S),     V = lasting * K + noise * N,

    where S is a cross-product of residuals. There is a term for each stratum. Then there is one
    for each coefficient's prior, whose residual is the coefficient less its mean, ``common``.
    Every array is (..., strata + coefficients).
    """

    lasting: Array
    noise: Array
    weight: Array
    count: Array
    common: Array


class Strata(NamedTuple):
    """Cross-products of x and y, and what decides the covariance of the rows behind each.

    Attributes:
        xx: (strata, coefficients, coefficients)
        xy: (blocks, strata, coefficients, size) For each block of regions.
        yy: (blocks, strata, size, size)
        count: (strata,) The number of independent rows.
        lasting: (strata,) 1 for subjects' means, and 0 for what is free of b and u.
        site, visits: (strata, most sites) The subjects' sites, and their visits at each.
        pair: (strata, 2) The two of those sites whose means the cross-product is between.
    """

    xx: Array
    xy: Array
    yy: Array
    count: Array
    lasting: Array
    site: Array
    visits: Array
    pair: Array

    @classmethod
    def of(cls, data: Data) -> "Strata":
        """From complete data, with all the regions in one block."""
        products, count, lasting, site, visits, pair = zip(*_strata(data), strict=True)
        width, stacked = data.x.shape[1], np.array(products)
        padded = np.zeros((2, len(count), max(map(len, site))), dtype=int)
        for k, own in enumerate(zip(site, visits, strict=True)):
            padded[:, k, : len(own[0])] = own
        xx, xy = stacked[:, :width, :width], stacked[None, :, :width, width:]
        yy = stacked[None, :, width:, width:]
        sizes = np.array(count, float), np.array(lasting)
        return cls(xx, xy, yy, *sizes, padded[0], padded[1], np.array(pair))

    def within(self, blocks: np.ndarray) -> "Strata":
        """With only the products within (blocks, size) sets of regions."""
        xy, yy = self.xy[0][..., blocks], self.yy[0][:, blocks[..., None], blocks[:, None]]
        return self._replace(xy=np.moveaxis(xy, 2, 0).copy(), yy=yy.swapaxes(0, 1).copy())

    def terms(self, scales: Array, stretch: bool) -> tuple[Array, Array, Array, Array]:
        """The strata's ``lasting``, ``noise``, ``weight`` and ``count``; see ``Terms``.

        Args:
            scales: (..., sites) The sites' scales.
            stretch: Whether they multiply what lasts too. Every subject then has one visit.
        """
        precision = self.visits / scales[..., self.site] ** 2
        noise = 1 / precision.sum(axis=-1)
        pair = precision[..., np.arange(len(self.count))[:, None], self.pair]
        weight = pair[..., 0] * pair[..., 1] * noise**2
        return self.lasting * noise if stretch else self.lasting, noise, weight, self.count

    def with_flat_prior(self, scale: float = 1.0, stretch: bool = False) -> Terms:
        """All the terms, for one site with this scale and a flat prior on the coefficients."""
        own = *self.terms(np.array([scale]), stretch), 0 * self.count
        flat = np.array(Terms(0.0, 1.0, 0.0, 0.0, 0.0))[:, None].repeat(self.xx.shape[1], axis=1)
        return Terms(*np.hstack([own, flat])[:, None])


def _strata(data: Data) -> Iterator[tuple]:
    """Each stratum's cross-product of [x, y], and then its entries in the order of ``Strata``."""
    owner = np.repeat(np.arange(len(data.counts)), data.counts)
    order = np.lexsort((data.site, owner))
    columns, site = np.hstack([data.x, data.y])[order], data.site[order]
    # A stay is all of one subject's visits at one site.
    first = np.flatnonzero(np.diff(owner * (site.max() + 1) + site, prepend=-1))
    visits, stays = np.diff(first, append=len(site)), np.bincount(owner[first])
    means, stayed = np.add.reduceat(columns, first) / visits[:, None], stays[owner[first]] == 1
    columns -= np.repeat(means * stayed[:, None], visits, axis=0)
    for at, count in enumerate(np.bincount(site[first], visits - stayed)):
        if count:
            rows = columns[site == at]
            yield rows.T @ rows, count, 0.0, [at], [1], (0, 0)
    for alike in _same_stays(stays, site[first] * (visits.max() + 1) + visits):
        pattern = site[first[alike[0]]], visits[alike[0]]
        for j in range(alike.shape[1]):
            for k in range(j + 1):
                product, count = means[alike[:, j]].T @ means[alike[:, k]], len(alike) * (j == 0)
                product = product if j == k else product + product.T
                yield product, count, 1.0, *pattern, (j, k)
                if alike.shape[1] > 1:
                    yield -product, -count, 0.0, *pattern, (j, k)


def _same_stays(stays: np.ndarray, code: np.ndarray) -> Iterator[np.ndarray]:
    """(subjects, stays) The positions of the stays, for each group of subjects with equal codes."""
    starts = np.cumsum(stays) - stays
    for count in np.flatnonzero(np.bincount(stays)):
        own = starts[stays == count, None] + np.arange(count)
        own = own[np.lexsort(code[own].T)]
        yield from np.split(own, np.flatnonzero(np.diff(code[own], axis=0).any(axis=1)) + 1)
