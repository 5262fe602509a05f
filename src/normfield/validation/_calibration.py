"""How far z-scores are from N(0, 1) in the worst region, age band, site and gap.

A pooled figure hides faults, but the worst of many groups is off by chance too. Each group is
therefore held against the limits that chance keeps *all* groups of its kind within, 19 times in
20 (Bonferroni). Cells of one subject are dependent, so the limits come from the variation between
subjects, and not from the number of cells.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtri

from normfield.cohort import Cohort
from normfield.readers import is_age

COLUMNS = ("by", "statistic", "group", "value", "low", "high", "groups", "subjects", "far")

_LEVELS = np.array([[0.05], [0.004]])  # a table has a dozen rows, any of which may be far
_BANDS, _LEAST_IN_A_BAND = 5, 10
_GAP_RATIO = 1.5  # bands of gaps whose medians differ by less are merged
_MANY_ZEROS = 0.05  # true zeros share one score, so a region with more has no variance of 1
# The departures that matter to a user, however many subjects make them certain.
_MATTERS = {"mean": (-0.25, 0.25), "variance": (0.75, 1.33), "skewness": (-0.6, 0.6)}


class _Groups(NamedTuple):
    """(subjects, groups) A subject's number of cells, and their sums of z, z^2 and z^3."""

    names: np.ndarray
    n: np.ndarray
    first: np.ndarray
    second: np.ndarray
    third: np.ndarray | None = None


def calibration(cohort: Cohort, z: np.ndarray) -> pd.DataFrame:
    """The pooled figures, and the worst group of each kind.

    Args:
        cohort: The visits that were scored.
        z: (visits, regions) Their scores; NaN where there is none. If no first visit has one,
            they are scores of change, and are also split by the gap since the previous visit.

    Returns:
        A row for each ``by`` (all, region, age, site, gap) and ``statistic`` (mean, variance, and
        for regions skewness). ``value`` is that of the worst ``group``, chance allows ``low`` to
        ``high``, and ``far`` says that it is well beyond that, and large enough to matter.
    """
    zeros = (cohort.values == 0).mean(axis=0) > _MANY_ZEROS
    seen = np.isfinite(z) & ~zeros
    z = np.where(seen, z, 0.0).astype(float)
    powers, rows = [seen * 1.0, z, z * z], []
    if seen.any():
        by_visit = [power.sum(axis=1) for power in powers]
        kinds = {
            kind: _by_visit(cohort, labels, by_visit)
            for kind, labels in _partitions(cohort, seen.any(axis=1))
        }
        sums = (np.add.reduceat(power, cohort.first_rows) for power in (*powers, z**3))
        regions = _Groups(np.array(cohort.space.names), *sums)
        kinds = {"all": kinds.pop("all"), "region": regions, **kinds}
        rows = [(kind, *row) for kind, groups in kinds.items() for row in _worst(groups)]
    return pd.DataFrame(rows, columns=list(COLUMNS))


def age_of(cohort: Cohort) -> np.ndarray | None:
    """(visits,) The first numeric covariate that is named like an age."""
    numbers = cohort.covariates.select_dtypes("number")
    named = [name for name in numbers if is_age(str(name)) and numbers[name].notna().all()]
    return numbers[named[0]].to_numpy(float) if named else None


def describe(row: pd.Series) -> str:
    """One row of ``calibration`` in words."""
    where = {"all": "overall", "region": f"in '{row.group}'", "site": f"at the site '{row.group}'"}
    place = where.get(row.by, f"at {row.by}s {row.group}")
    return (
        f"{row.statistic} {row.value:.2f} {place} (chance allows {row.low:.2f} to {row.high:.2f})"
    )


def _partitions(cohort: Cohort, scored: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    yield "all", np.full(len(cohort), "all")
    if (age := age_of(cohort)) is not None and np.ptp(age[scored]):
        yield "age", _bands(age, scored, _BANDS, 0)
    if cohort.site is not None:
        yield "site", cohort.site
    if not scored[cohort.first_rows].any():
        yield "gap", _bands(np.diff(cohort.time, prepend=np.nan), scored, 4, _GAP_RATIO)


def _bands(values: np.ndarray, scored: np.ndarray, most: int, ratio: float) -> np.ndarray:
    """(visits,) The range of each visit's band. Bands hold about equally many scored visits."""
    count = int(np.clip(scored.sum() // _LEAST_IN_A_BAND, 1, most))
    values = np.where(scored, values, values[scored][0]).round(6)
    band = np.searchsorted(np.quantile(values[scored], np.arange(1, count) / count), values)
    labels, members = np.empty(len(values), dtype=object), np.zeros(len(values), dtype=bool)
    for k in np.unique(band):
        own = band == k
        alike = members.any() and np.median(values[own]) < ratio * np.median(values[members])
        members = own | (members & bool(ratio and alike))
        labels[members] = f"{values[members].min():.3g} to {values[members].max():.3g}"
    return labels.astype(str)


def _by_visit(cohort: Cohort, labels: np.ndarray, by_visit: list[np.ndarray]) -> _Groups:
    names, code = np.unique(labels, return_inverse=True)
    shape = (len(cohort.subjects), len(names))
    place = cohort.subject_index * len(names) + code
    return _Groups(names, *(np.bincount(place, a, np.prod(shape)).reshape(shape) for a in by_visit))


def _worst(groups: _Groups) -> Iterator[tuple]:
    """For each statistic, the group that lies furthest out in terms of its own limits."""
    kept = np.count_nonzero(groups.n, axis=0) >= 3
    if not kept.any():
        return
    n, first, second = (a[:, kept] for a in groups[1:4])
    cells, subjects = n.sum(axis=0), np.count_nonzero(n, axis=0)
    mean = first.sum(axis=0) / cells
    square = np.maximum(second.sum(axis=0) / cells, 1e-12)
    variance = np.maximum(square - mean**2, 1e-12)
    effective = cells**2 / (n * n).sum(axis=0)

    def error(sums: np.ndarray) -> np.ndarray:
        """(groups,) The variance of a mean, if subjects vary alike in all groups."""
        spread = np.square(sums - n * sums.sum(axis=0) / cells).sum(axis=0) / (n * n).sum(axis=0)
        return np.maximum(spread @ subjects / (subjects - 1).sum(), 1e-12) / effective

    of_mean = error(first / np.sqrt(variance))
    # Each limit has a row for the level that is shown, and one for the level of ``far``.
    freedom, tail = 2 / error(second / square), _LEVELS / 2 / kept.sum()
    reach = -ndtri(tail) * np.sqrt(of_mean)
    limits = {
        "mean": (mean, -reach, reach),
        "variance": (
            variance / np.maximum(1 - of_mean, 0.5),
            chdtri(freedom, 1 - tail) / freedom,
            chdtri(freedom, tail) / freedom,
        ),
    }
    if groups.third is not None:
        third = groups.third[:, kept].sum(axis=0) / cells - 3 * mean * square + 2 * mean**3
        reach = -ndtri(tail) * np.sqrt(6 / effective)
        limits["skewness"] = (third / variance**1.5, -reach, reach)
    for statistic, (value, (low, lowest), (high, highest)) in limits.items():
        ideal, (least, most) = float(statistic == "variance"), _MATTERS[statistic]
        far = (value < np.minimum(lowest, least)) | (value > np.maximum(highest, most))
        out = (value - ideal) / (np.where(value > ideal, high, low) - ideal)
        k = np.lexsort((out, far))[-1]
        group = groups.names[kept][k]
        yield statistic, group, value[k], low[k], high[k], kept.sum(), subjects[k], far[k]
