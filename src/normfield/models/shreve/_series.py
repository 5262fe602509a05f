"""Each subject's visits, rotated in time into a level, a trend and what is left."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from normfield.cohort import Cohort


class Gaps(NamedTuple):
    """The missing cells of those subjects who each miss m of them.

    Attributes:
        subject: (subjects, 1) Positions.
        visit, location: (subjects, m) Positions.
        order: (subjects, m) Each cell's rank among all missing cells, in the cohort's order.
    """

    subject: np.ndarray
    visit: np.ndarray
    location: np.ndarray
    order: np.ndarray


def grouped_gaps(missing: np.ndarray) -> list[Gaps]:
    """The cells that (n, J, K) marks, grouped so that each group is one batch of equal matrices."""
    _, visit, location = np.nonzero(missing)
    counts = missing.sum(axis=(1, 2))
    first = np.cumsum(counts) - counts
    groups = []
    for count in np.unique(counts[counts > 0]):
        subject = np.flatnonzero(counts == count)[:, None]
        order = first[subject] + np.arange(count)
        groups.append(Gaps(subject, visit[order], location[order], order))
    return groups


@dataclass(frozen=True)
class Series:
    """A cohort as n subjects x J visits x K locations, padded with zeros to the longest series.

    The design [1, t] of subject i is ``basis[i] @ triangle[i]``. Without two distinct times,
    the second column of the basis and the second row of the triangle are zero.

    Attributes:
        values: (n, J, K) Zero where missing or padded.
        real: (n, J) False where padded.
        missing: (n, J, K) The missing cells of real visits.
        time: (n, J) Since the first visit.
        basis: (n, J, 2) Orthonormal columns.
        triangle: (n, 2, 2) Upper triangular.
    """

    values: np.ndarray
    real: np.ndarray
    missing: np.ndarray
    time: np.ndarray
    basis: np.ndarray
    triangle: np.ndarray

    @classmethod
    def of(cls, cohort: Cohort) -> "Series":
        counts = cohort.visit_counts
        real = np.arange(counts.max()) < counts[:, None]
        values, time = np.zeros((*real.shape, len(cohort.space))), np.zeros(real.shape)
        values[real], time[real] = cohort.values, cohort.elapsed
        middle = time.sum(axis=1) / counts
        columns = np.stack([real, (time - middle[:, None]) * real], axis=2)
        norm = np.linalg.norm(columns, axis=1)
        triangle = norm[:, :, None] * np.eye(2)
        triangle[:, 0, 1] = norm[:, 0] * middle
        basis = columns / np.where(norm > 0, norm, 1)[:, None]
        return cls(np.nan_to_num(values), real, np.isnan(values), time, basis, triangle)

    @cached_property
    def observed(self) -> np.ndarray:
        """(n, J, K) The cells that hold a measurement."""
        return self.real[:, :, None] & ~self.missing

    @cached_property
    def residual_df(self) -> np.ndarray:
        """(n,) The number of visits less two. A lone visit has -1, which cancels the empty
        trend that it is given."""
        return self.real.sum(axis=1) - 2.0

    @cached_property
    def kronecker(self) -> np.ndarray:
        """(3, n, 5) For the entries 00, 01 and 11 of ``T M T' + v I``, where T is a subject's
        triangle, the weights of M's four entries and of v."""
        rows = self.triangle.swapaxes(0, 1)
        pairs = np.einsum("cia,cib->ciab", rows[[0, 0, 1]], rows[[0, 1, 1]]).reshape(3, -1, 4)
        return np.insert(pairs, 4, [[1], [0], [1]], axis=2)

    @cached_property
    def gaps(self) -> list[Gaps]:
        """The missing cells of real visits."""
        return grouped_gaps(self.missing)

    def filled(self) -> np.ndarray:
        """(n, J, K) The values, with a rough guess at each missing cell to start a sampler."""
        seen = self.observed.sum(axis=1)
        typical = self.values.sum(axis=(0, 1)) / np.maximum(seen.sum(axis=0), 1)
        own = np.where(seen > 0, self.values.sum(axis=1) / np.maximum(seen, 1), typical)
        return np.where(self.missing, own[:, None], self.values)
