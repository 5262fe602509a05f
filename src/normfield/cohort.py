"""Repeated measurements: a visits x locations array, and who and when each visit was."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield.space import Space

__all__ = ["Cohort"]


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
    def _starts(self) -> np.ndarray:
        """(subjects,) The row of each subject's first visit."""
        first = np.ones(len(self), dtype=bool)
        first[1:] = self.subject[1:] != self.subject[:-1]
        return np.flatnonzero(first)

    @cached_property
    def _counts(self) -> np.ndarray:
        """(subjects,) Each subject's number of visits."""
        return np.diff(self._starts, append=len(self))

    @cached_property
    def _owner(self) -> np.ndarray:
        """(visits,) The position in ``subjects`` of each row's subject."""
        return np.repeat(np.arange(len(self._starts)), self._counts)

    @property
    def _ends(self) -> np.ndarray:
        """(subjects,) The row of each subject's last visit."""
        return self._starts + self._counts - 1

    @property
    def _is_last(self) -> np.ndarray:
        """(visits,) Whether the visit is its subject's last."""
        return np.arange(len(self)) == self._ends[self._owner]

    @property
    def _elapsed(self) -> np.ndarray:
        """(visits,) The time since the subject's first visit."""
        return self.time - self.time[self._starts][self._owner]

    @property
    def subjects(self) -> np.ndarray:
        """(subjects,) Each id once, in row order."""
        return self.subject[self._starts]

    @property
    def visit(self) -> np.ndarray:
        """(visits,) The visit's number within its subject, from 1."""
        return np.arange(len(self)) - self._starts[self._owner] + 1

    def _rows(self, rows: np.ndarray | slice) -> "Cohort":
        """The visits picked by a mask, a slice or positions."""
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

    def _sorted(self) -> "Cohort":
        """The same visits, ordered by subject and then time."""
        return self._rows(np.lexsort((self.time, self.subject)))
