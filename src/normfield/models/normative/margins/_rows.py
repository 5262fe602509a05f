"""What the margins know of each visit besides its measurements."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Rows:
    """A subject's visits are adjacent.

    A region's parameters are a vector of the location's coefficients, the log spread's, the skew
    and the tail. Each site adds its own pair to the two intercepts.

    Attributes:
        x: (visits, terms) The design matrix of the location. Its first column is 1.
        v: (visits, spread terms) That of the log spread, likewise.
        site: (visits,) Each visit's site, by position; 0 if sites are not modelled.
        subject: (visits,) Each visit's subject, by position.
        sites: How many sites are modelled.
    """

    x: np.ndarray
    v: np.ndarray
    site: np.ndarray
    subject: np.ndarray
    sites: int = 0

    @cached_property
    def kinds(self) -> np.ndarray:
        """(parameters,) Which of the location, log spread, skew and tail each parameter moves."""
        return np.repeat(np.arange(4), [self.x.shape[1], self.v.shape[1], 1, 1])

    @property
    def intercepts(self) -> list[int]:
        """The positions of the location's and the log spread's intercept."""
        return [0, self.x.shape[1]]

    @cached_property
    def features(self) -> np.ndarray:
        """(visits, parameters) The factor with which each parameter moves its quantity."""
        return np.hstack([self.x, self.v, np.ones((len(self.x), 2))])

    def by_site(self) -> list[tuple[int, np.ndarray]]:
        """Each site that has visits, and their positions."""
        return [(int(s), np.flatnonzero(self.site == s)) for s in np.unique(self.site)]

    @cached_property
    def spells(self) -> np.ndarray:
        """(visits,) Each visit's number, from 0, in its subject's run of visits at one site."""
        rows = np.arange(len(self.x))
        first = (np.diff(self.subject, prepend=-1) != 0) | (np.diff(self.site, prepend=-1) != 0)
        return rows - np.maximum.accumulate(rows * first)


def helmert(values: np.ndarray, number: np.ndarray) -> np.ndarray:
    """(follow-up visits, ...) Each visit against the mean of the earlier ones, orthonormally.

    ``number`` (visits,) counts a run's visits from 0. A missing cell spoils those after it.
    """
    later = np.flatnonzero(number)
    k = number[later].reshape(-1, *[1] * (values.ndim - 1))
    earlier = np.zeros(values[later].shape)
    for lag in range(1, number.max() + 1):
        reach = number[later] >= lag
        earlier[reach] += values[later[reach] - lag]
    return np.sqrt(k / (k + 1)) * (values[later] - earlier / k)
