"""A cohort's covariates and sites, as the margins take them."""

from dataclasses import dataclass

import numpy as np

from normfield._design import Design
from normfield.cohort import Cohort
from normfield.models.normative._data import Data, Encoding
from normfield.models.normative._effects import zero_sum_basis
from normfield.models.normative.margins import Rows


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms of the location and of the spread.

    Attributes:
        encoding: The location's formula, any shared effect, and the sites.
        spread: The log spread's formula.
        reach: (2, spread terms) The range of its columns in the fit. Beyond that the spread is
            held constant, since a straight line in its log would soon be absurd.
    """

    encoding: Encoding
    spread: Design
    reach: np.ndarray

    @classmethod
    def learn(cls, cohort: Cohort, encoding: Encoding, spread: str | None) -> "Terms":
        """By default the spread has the location's formula."""
        design = encoding.design if spread is None else Design.learn(spread, cohort.covariates)
        v = 4 * design.matrix(cohort.covariates)
        return cls(
            encoding, design, np.array([np.floor(v.min(axis=0)), np.ceil(v.max(axis=0))]) / 4
        )

    @property
    def shared_basis(self) -> np.ndarray:
        """(shared terms, levels) From the last of the location's terms to each level's effect."""
        levels = len(self.encoding.levels)
        return zero_sum_basis(levels) if levels else np.empty((0, 0))

    def rows(self, cohort: Cohort) -> Rows:
        """Refuses a site or a level that the fit did not see."""
        encoding = self.encoding
        x, site = encoding.columns(cohort)
        own = len(encoding.design.names)
        x = np.hstack([x[:, :own], x[:, own:] @ self.shared_basis.T])
        v = np.clip(self.spread.matrix(cohort.covariates), *self.reach)
        return Rows(x, v, site, cohort.subject_index, len(encoding.sites))

    def at_centre(self) -> Rows:
        """One visit at each site, or a single one, with every covariate at its fitted mean."""
        sites = len(self.encoding.sites)
        each, terms = np.arange(max(sites, 1)), len(self.encoding.design.names)
        x, v = (np.eye(1, n)[0 * each] for n in (terms + len(self.shared_basis), len(self.reach.T)))
        return Rows(x, v, each, each, sites)


def as_data(cohort: Cohort, site: np.ndarray, doubt: np.ndarray, z: np.ndarray) -> Data:
    """Normal scores as the Gaussian model takes them.

    An error in a margin's location is part of each score, and lasts from visit to visit. So the
    scores are scaled to the variance 1 + h, with that error as a covariate ``sqrt(h)`` whose
    coefficients are unknown. ``doubt`` is each cell's h, or (visits, 1) its mean.
    """
    doubt = doubt.mean(axis=1, keepdims=True)
    return Data(np.sqrt(doubt), z * np.sqrt(1 + doubt), cohort.visit_counts, site, cohort.time)
