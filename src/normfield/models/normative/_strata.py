"""Reduce a cohort to a few independent rows, whatever its number of subjects.

A subject's visits at one site split into their mean and the contrasts about it. Rows that share
a covariance matter only through their cross-product, so each such stratum is cut down to its
triangular factor.
"""

from typing import Any, NamedTuple

import numpy as np

from normfield.models.normative._covariance import Array, Parameters
from normfield.models.normative._encoding import Data

_PAD = 64  # row counts are padded to a multiple of this, so that replicates share compiled code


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


class Rows(NamedTuple):
    """Independent rows: ``y[i] ~ N(x[i] @ beta, lasting[i] K + noise[i] N)``.

    ``weight[i]`` is the number of times that row i's normalising constant counts.
    """

    x: Array
    y: Array
    lasting: Array
    noise: Array
    weight: Array


def compress(data: Data, levels: int = 0) -> tuple[Stratum, ...]:
    """The sufficient statistics of complete data. ``levels`` counts the shared effect's."""
    columns = np.hstack([data.x, data.level[:, None] == np.arange(levels), data.y])
    owner = np.repeat(np.arange(len(data.counts)), data.counts)
    order = np.lexsort((data.site, owner))
    columns, site = columns[order], data.site[order]
    first = np.flatnonzero(np.diff(owner, prepend=-1) | np.diff(site, prepend=-1))
    visits = np.diff(first, append=len(site))
    means = np.add.reduceat(columns, first) / visits[:, None]
    columns -= np.repeat(means, visits, axis=0)

    parts: dict[int, list[Stratum]] = {1: []}
    repeated = np.repeat(visits > 1, visits)
    for at in np.unique(site[repeated]):
        freedom = (visits[site[first] == at] - 1).sum()
        contrasts = columns[repeated & (site == at), None]
        parts[1].append(_stratum(contrasts, np.array([at]), np.ones(1), 0.0, freedom))
    for spells in _alike(owner[first], site[first], visits):
        stratum = _stratum(means[spells], site[first[spells[0]]], visits[spells[0]], 1, len(spells))
        parts.setdefault(spells.shape[1], []).append(stratum)
    return tuple(_joined(parts[seen]) for seen in sorted(parts) if parts[seen])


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


def _joined(strata: list[Stratum]) -> Stratum:
    model = strata[0]
    spare = np.zeros(-sum(len(s.weight) for s in strata) % _PAD, dtype=int)
    padding = Stratum(0 * model.values[spare], model.site[spare], model.visits[spare], spare, spare)
    return Stratum(*map(np.concatenate, zip(*strata, padding, strict=True)))


def independent_rows(strata: tuple[Stratum, ...], p: Parameters, width: int, xp: Any = np) -> Rows:
    """The strata's rows at given site scales, less the shared effect. ``width`` is that of x.

    A subject's means at several sites become their precision-weighted mean, and the contrast of
    each with the weighted mean of those before it.
    """
    pieces = []
    for stratum in strata:
        variance, lasting = 1 / stratum.visits, stratum.lasting
        if "site_scale" in p:
            variance = variance * p["site_scale"][stratum.site] ** 2
        if "site_stretch" in p:  # every subject then has one visit
            variance = p["site_stretch"][stratum.site] ** 2
            lasting = lasting * variance[:, 0]
        mean, noise = stratum.values[:, 0], variance[:, 0]
        for j in range(1, variance.shape[1]):
            contrast, total = stratum.values[:, j] - mean, noise + variance[:, j]
            pieces.append((contrast, 0 * total, total, stratum.weight))
            mean, noise = mean + (noise / total)[:, None] * contrast, noise * variance[:, j] / total
        pieces.append((mean, lasting, noise, stratum.weight))
    values, lasting, noise, weight = map(xp.concatenate, zip(*pieces, strict=True))
    x, y = values[:, :width], values[:, width:]
    if "shared" in p:
        levels = len(p["shared"])
        y = y[:, levels:] - (y[:, :levels] @ p["shared"])[:, None]
    return Rows(x, y, lasting, noise, weight)
