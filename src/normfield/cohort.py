"""Repeated measurements: a visits x locations array, and who and when each visit was."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield.space import Space

__all__ = ["Cohort"]

_CHUNK_CELLS = 500_000


@dataclass(frozen=True, eq=False)
class Cohort:
    """Measurements of subjects over visits, as ``normfield.read`` returns them.

    A subject's rows are adjacent and in time order.

    Attributes:
        values: (visits, locations) Measurements; NaN marks a missing cell.
        subject: (visits,) Subject ids, as text.
        time: (visits,) The time of each visit.
        covariates: One row a visit, under the user's column names. Numbers are floats and
            categories are text.
        space: The locations.
        site: (visits,) The site of each visit, as text, if sites are modelled.
    """

    values: np.ndarray = field(repr=False)
    subject: np.ndarray = field(repr=False)
    time: np.ndarray = field(repr=False)
    covariates: pd.DataFrame = field(repr=False)
    space: Space
    site: np.ndarray | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        expected = (len(self.subject), len(self.space))
        if self.values.shape != expected or {len(self.time), len(self.covariates)} != {len(self)}:
            raise InputError(
                f"A cohort of {expected[0]} visits and {expected[1]} locations needs values of "
                f"that shape, and a time and a row of covariates for each visit; got "
                f"{self.values.shape}, {len(self.time)} and {len(self.covariates)}."
            )

    def __len__(self) -> int:
        return len(self.subject)

    @cached_property
    def first_rows(self) -> np.ndarray:
        """(subjects,) The row of each subject's first visit."""
        first = np.ones(len(self), dtype=bool)
        first[1:] = self.subject[1:] != self.subject[:-1]
        return np.flatnonzero(first)

    @cached_property
    def visit_counts(self) -> np.ndarray:
        """(subjects,) Each subject's number of visits."""
        return np.append(self.first_rows[1:], len(self)) - self.first_rows

    @cached_property
    def subject_index(self) -> np.ndarray:
        """(visits,) The position in ``subjects`` of each row's subject."""
        return np.repeat(np.arange(len(self.first_rows)), self.visit_counts)

    @property
    def last_rows(self) -> np.ndarray:
        """(subjects,) The row of each subject's last visit."""
        return self.first_rows + self.visit_counts - 1

    @property
    def is_last(self) -> np.ndarray:
        """(visits,) Whether the visit is its subject's last."""
        return np.arange(len(self)) == self.last_rows[self.subject_index]

    @property
    def elapsed(self) -> np.ndarray:
        """(visits,) The time since the subject's first visit."""
        return self.time - self.time[self.first_rows][self.subject_index]

    @property
    def subjects(self) -> np.ndarray:
        """(subjects,) Each id once, in row order."""
        return self.subject[self.first_rows]

    @property
    def visit(self) -> np.ndarray:
        """(visits,) The visit's number within its subject, from 1."""
        return np.arange(len(self)) - self.first_rows[self.subject_index] + 1

    def take(self, rows: np.ndarray | slice) -> "Cohort":
        """The visits picked by a mask, a slice or positions.

        Args:
            rows: Which visits to keep. Positions must leave each subject's visits adjacent and
                in time order.

        Example:
            ``cohort.take(cohort.visit == 1)`` keeps the first visits.
        """
        covariates = self.covariates.take(np.arange(len(self))[rows])
        covariates.index = pd.RangeIndex(len(covariates))
        return replace(
            self,
            values=self.values[rows],
            subject=self.subject[rows],
            time=self.time[rows],
            covariates=covariates,
            site=None if self.site is None else self.site[rows],
        )

    def at(self, locations: np.ndarray) -> "Cohort":
        """The same visits, at some of the locations.

        Args:
            locations: Positions in ``space.names``.

        Example:
            ``cohort.at(np.arange(34))`` keeps the first 34 regions.
        """
        return replace(self, values=self.values[:, locations], space=self.space.take(locations))

    def by_subject(self) -> Iterator["Cohort"]:
        """Each subject's visits as a cohort of their own, in the order of ``subjects``.

        Example:
            ``[own.values.mean(axis=0) for own in cohort.by_subject()]``
        """
        for first, last in zip(self.first_rows, self.last_rows, strict=True):
            yield self.take(slice(first, last + 1))

    def in_order(self) -> "Cohort":
        """The same visits, ordered by subject and then time."""
        return self.take(np.lexsort((self.time, self.subject)))

    # The names under which version 0.1 documented these.
    _counts = property(lambda self: self.visit_counts)
    _ends = last_rows


def chunks(cohort: Cohort) -> Iterator[slice]:
    """The rows of runs of whole subjects, each small enough to score at once."""
    visits = max(1, _CHUNK_CELLS // len(cohort.space))
    first = np.unique(cohort.first_rows // visits, return_index=True)[1]
    starts = cohort.first_rows[first].tolist()
    return map(slice, starts, [*starts[1:], len(cohort)])
