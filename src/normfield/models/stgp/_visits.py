"""Who was seen when: the layout of the rows that every stage shares."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from normfield.cohort import Cohort


@dataclass(frozen=True, eq=False)
class Visits:
    """Each row's time, and each subject's number of adjacent rows."""

    time: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, cohort: Cohort, elapsed: bool) -> Self:
        """A cohort's visits, timed from each subject's first if ``elapsed``."""
        return cls(cohort.elapsed if elapsed else cohort.time, cohort.visit_counts)

    @cached_property
    def first_rows(self) -> np.ndarray:
        """(subjects,) The row of each subject's first visit."""
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def subject_index(self) -> np.ndarray:
        """(visits,) Each row's subject."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def slices(self) -> list[slice]:
        """Each subject's rows."""
        return [slice(a, a + m) for a, m in zip(self.first_rows, self.counts, strict=True)]

    @cached_property
    def gaps(self) -> np.ndarray:
        """The positive intervals between one subject's successive visits."""
        steps = np.diff(self.time)
        return steps[(np.diff(self.subject_index) == 0) & (steps > 0)]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """(subjects, ...) The sum of each subject's rows."""
        return np.stack([values[rows].sum(axis=0) for rows in self.slices])

    def earlier_sums(self, values: np.ndarray) -> np.ndarray:
        """(visits, ...) For each row, the sum of the same subject's earlier rows."""
        sums = np.zeros(values.shape)
        for number in range(1, self.counts.max(initial=0)):
            rows = self.first_rows[self.counts > number] + number
            sums[rows] = sums[rows - 1] + values[rows - 1]
        return sums

    def of_subjects(self, kept: np.ndarray) -> Self:
        """The visits of the subjects picked by a mask."""
        return type(self)(self.time[kept[self.subject_index]], self.counts[kept])

    def schedules(self) -> list[np.ndarray]:
        """For each distinct sequence of times, the (subjects, visits) rows that have it."""
        groups: dict[bytes, list[np.ndarray]] = {}
        for rows in self.slices:
            groups.setdefault(self.time[rows].tobytes(), []).append(np.r_[rows])
        return [np.array(group) for group in groups.values()]


def polynomials(times: np.ndarray, over: np.ndarray, degree: int) -> np.ndarray:
    """(len(times), 1 + degree) Legendre polynomials on the range of ``over``."""
    return np.polynomial.legendre.legvander(2 * (times - over.min()) / np.ptp(over) - 1, degree)
