"""Reduce a cohort to a few independent rows, whatever its number of subjects.

A subject's visits at one site split into their mean and the contrasts about it. Rows that share
a covariance matter only through their cross-product, so each such stratum is cut down to its
triangular factor.
"""

from typing import Any, NamedTuple

import numpy as np

from normfield.models.normative._covariance import Array, Parameters
from normfield.models.normative._encoding import Data


class Stratum(NamedTuple):
    """Stand-ins for subjects who were seen at the same number of sites.

    Attributes:
        values: (rows, sites seen, columns) Means of [x, level indicators, y] at each site.
        site, visits: (rows, sites seen) Which site, and how many visits each mean is of.
        lasting: (rows,) 1 for means, and 0 for contrasts, from which b and u cancel.
        weight: (rows,) How many real rows each stands for.
    """

    values: Array
    site: Array
    visits: Array
    lasting: Array
    weight: Array


class Strata(NamedTuple):
    """Rows that have covariates, by the number of sites seen; and the many whose x is 0."""

    with_x: tuple[Stratum, ...]
    plain: Stratum | None


class Rows(NamedTuple):
    """Independent rows: ``y[i] ~ N(x[i] @ beta, lasting[i] K + noise[i] N)``.

    ``weight[i]`` is the number of times that row i's normalising constant counts. x is 0 in
    most rows, and holds the first few only.
    """

    x: Array
    y: Array
    lasting: Array
    noise: Array
    weight: Array


def compress(data: Data, levels: int = 0) -> Strata:
    """The sufficient statistics of complete data. ``levels`` counts the shared effect's."""
    columns = np.hstack([data.x, data.level[:, None] == np.arange(levels), data.y])
    owner = np.repeat(np.arange(len(data.counts)), data.counts)
    order = np.lexsort((data.site, owner))
    columns, site = columns[order], data.site[order]
    first = np.flatnonzero(np.diff(owner, prepend=-1) | np.diff(site, prepend=-1))
    visits = np.diff(first, append=len(site))
    means = np.add.reduceat(columns, first) / visits[:, None]
    columns -= np.repeat(means, visits, axis=0)

    found = []
    repeated = np.repeat(visits > 1, visits)
    for at in np.unique(site[repeated]):
        freedom = (visits[site[first] == at] - 1).sum()
        contrasts = columns[repeated & (site == at), None]
        found.append(_stratum(contrasts, np.array([at]), np.ones(1), 0.0, freedom))
    for spells in _alike(owner[first], site[first], visits):
        found.append(
            _stratum(means[spells], site[first[spells[0]]], visits[spells[0]], 1, len(spells))
        )
    return _gathered(found, data.x.shape[1] + levels)


def _alike(owner: np.ndarray, site: np.ndarray, visits: np.ndarray) -> list[np.ndarray]:
    """(subjects, sites seen) positions of the means, for each pattern of sites and counts."""
    seen = np.bincount(owner)
    starts, code = np.cumsum(seen) - seen, site * (visits.max() + 1) + visits
    groups = []
    for count in np.unique(seen):
        spells = starts[seen == count, None] + np.arange(count)
        spells = spells[np.lexsort(code[spells].T)]
        groups += np.split(spells, np.flatnonzero(np.diff(code[spells], axis=0).any(axis=1)) + 1)
    return groups


def _stratum(
    values: np.ndarray, site: np.ndarray, visits: np.ndarray, lasting: float, count: int
) -> Stratum:
    flat = values.reshape(len(values), -1)
    if len(flat) > flat.shape[1]:
        values = np.reshape(np.linalg.qr(flat, mode="r"), (-1, *values.shape[1:]))
    each = np.ones(len(values))
    sites = np.tile(site, (len(values), 1))
    return Stratum(values, sites, np.outer(each, visits), lasting * each, each * count / len(each))


def _gathered(strata: list[Stratum], width: int) -> Strata:
    """Join strata of one shape. One-site strata are first rotated to put x in a few rows."""
    with_x: dict[int, list[Stratum]] = {}
    plain = []
    for stratum in strata:
        if (seen := stratum.site.shape[1]) == 1:
            rotation, sizes, _ = np.linalg.svd(stratum.values[:, 0, :width])
            rank, values = (sizes > 1e-9).sum(), (rotation.T @ stratum.values[:, 0])[:, None]
            plain.append(Stratum(values[rank:, :, width:], *(a[rank:] for a in stratum[1:])))
            stratum = Stratum(values[:rank], *(a[:rank] for a in stratum[1:]))
        with_x.setdefault(seen, []).append(stratum)
    joined = tuple(_joined(with_x[seen]) for seen in sorted(with_x))
    return Strata(joined, _joined(plain) if plain else None)


def _joined(strata: list[Stratum]) -> Stratum:
    return Stratum(*map(np.concatenate, zip(*strata, strict=True)))


def padded(strata: Strata) -> Strata:
    """With empty rows up to round counts, so that replicates share compiled code."""

    def pad(stratum: Stratum, multiple: int) -> Stratum:
        spare = -len(stratum.weight) % multiple
        padding = Stratum(*(np.zeros((spare, *a.shape[1:]), a.dtype) for a in stratum))
        padding.visits[:] = 1
        return _joined([stratum, padding])

    plain = None if strata.plain is None else pad(strata.plain, 48)
    return Strata(tuple(pad(stratum, 16) for stratum in strata.with_x), plain)


def independent_rows(strata: Strata, p: Parameters, width: int, xp: Any = np) -> Rows:
    """The strata's rows at given site scales, less the shared effect. ``width`` is that of x."""
    pieces = [piece for stratum in strata.with_x for piece in decorrelated(stratum, p)]
    values = xp.concatenate([piece[0] for piece in pieces])
    regions = values.shape[1] - width - len(p.get("shared", ()))
    y = values[:, -regions:]
    if "shared" in p:
        y = y - (values[:, width:-regions] @ p["shared"])[:, None]
    if strata.plain is not None:
        pieces += decorrelated(strata.plain, p)
        y = xp.concatenate([y, pieces[-1][0]])
    return Rows(
        values[:, :width], y, *(xp.concatenate([piece[k] for piece in pieces]) for k in (1, 2, 3))
    )


def decorrelated(stratum: Stratum, p: Parameters) -> list[tuple[Array, Array, Array, Array]]:
    """Independent values, each with its ``lasting``, ``noise`` and ``weight``.

    A subject's means at several sites become their precision-weighted mean, and the contrast of
    each with the weighted mean of those before it.
    """
    variance, lasting = 1 / stratum.visits, stratum.lasting
    if "site_scale" in p:
        variance = variance * p["site_scale"][stratum.site] ** 2
    if "site_stretch" in p:  # every subject then has one visit
        variance = variance * p["site_stretch"][stratum.site] ** 2
        lasting = lasting * variance[:, 0]
    mean, noise, contrasts = stratum.values[:, 0], variance[:, 0], []
    for j in range(1, variance.shape[1]):
        contrast, total = stratum.values[:, j] - mean, noise + variance[:, j]
        contrasts.append((contrast, 0 * total, total, stratum.weight))
        mean, noise = mean + (noise / total)[:, None] * contrast, noise * variance[:, j] / total
    return [*contrasts, (mean, lasting, noise, stratum.weight)]
