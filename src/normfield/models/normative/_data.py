"""A cohort as the arrays that the model works on."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from normfield._design import Design, labels, positions
from normfield._errors import InputError, listing
from normfield.cohort import Cohort

Array = Any
"""A NumPy or a JAX array. A function that takes ``xp`` runs on either, so is written once."""

Parameters = Mapping[str, Array]
"""Parameters by name. Leading axes, written ``...`` in shapes, hold several values of each."""


@dataclass(frozen=True, eq=False)
class Data:
    """One row a visit; a subject's rows are adjacent and in time order.

    Attributes:
        x: (visits, coefficients) The design matrix, then an indicator for each level of a shared
            effect, then one for each site.
        y: (visits, regions) The measurements, in the model's units; NaN where missing.
        counts: (subjects,) Each subject's number of visits.
        site: (visits,) Each visit's site, by position; 0 if sites are not modelled.
        time: (visits,) Each visit's time. Only a noise that is correlated over visits uses it.
    """

    x: np.ndarray
    y: np.ndarray
    counts: np.ndarray
    site: np.ndarray
    time: np.ndarray

    @classmethod
    def of(
        cls, x: np.ndarray, y: np.ndarray, counts: np.ndarray, time: np.ndarray | None = None
    ) -> "Data":
        """Data with no sites. The arguments are as the attributes."""
        zeros = np.zeros(len(y), dtype=int)
        return cls(x, y, counts, zeros, zeros if time is None else time)

    @cached_property
    def starts(self) -> np.ndarray:
        """(subjects,) Each subject's first row."""
        return np.cumsum(self.counts) - self.counts

    @property
    def repeated(self) -> bool:
        """Whether any subject has a second visit."""
        return len(self.y) > len(self.counts)

    def take(self, subjects: np.ndarray) -> "Data":
        """The visits of the subjects picked by a (subjects,) mask."""
        rows = np.repeat(subjects, self.counts)
        x, y, site, time = (column[rows] for column in (self.x, self.y, self.site, self.time))
        return Data(x, y, self.counts[subjects], site, time)

    def rows_by_count(self) -> list[np.ndarray]:
        """For each number of visits, the (subjects, visits) rows of those who have so many."""
        numbers = np.flatnonzero(np.bincount(self.counts))
        return [self.starts[self.counts == n, None] + np.arange(n) for n in numbers]

    def subject_means(self, values: np.ndarray) -> np.ndarray:
        """(subjects, columns) The mean of (visits, columns) values over each subject's visits."""
        return np.add.reduceat(values, self.starts) / self.counts[:, None]


@dataclass(frozen=True, eq=False)
class Encoding:
    """What the fit learnt about turning a cohort into ``Data``.

    Attributes:
        design: The covariates' columns.
        centre, scale: (regions,) The model sees ``(measurement - centre) / scale``.
        sites: The sites' names, in the order of their columns.
        shared, levels: The column whose effect is the same in all regions, and its levels.
    """

    design: Design
    centre: np.ndarray
    scale: np.ndarray
    sites: tuple[str, ...] = ()
    shared: str | None = None
    levels: tuple[str, ...] = ()

    @classmethod
    def learn(
        cls, cohort: Cohort, formula: str, *, standardize: bool, shared: str | None = None
    ) -> "Encoding":
        """Regions are always centred, and scaled too if ``standardize``."""
        seen = np.isfinite(cohort.values)
        count = np.maximum(np.count_nonzero(seen, axis=0), 1)
        centre = np.where(seen, cohort.values, 0).sum(axis=0) / count
        spread = np.sqrt(np.square(np.where(seen, cohort.values - centre, 0)).sum(axis=0) / count)
        if (flat := spread <= 1e-12 * np.abs(centre)).any():
            raise InputError(
                f"The regions {listing(np.array(cohort.space.names)[flat])} do not vary among "
                "the fitted visits. Leave them out with --regions."
            )
        levels = tuple(np.unique(labels(cohort.covariates, shared)).tolist()) if shared else ()
        if len(levels) == 1:
            raise InputError(
                f"Column '{shared}' is '{levels[0]}' in every fitted row. Drop the option shared."
            )
        return cls(
            Design.learn(formula, cohort.covariates),
            centre,
            spread if standardize else np.ones_like(spread),
            () if cohort.site is None else tuple(np.unique(cohort.site).tolist()),
            shared,
            levels,
        )

    def columns(self, cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
        """x without the sites' indicators, and the sites. Refuses what the fit did not see."""
        x = self.design.matrix(cohort.covariates)
        if self.shared:
            level = positions(labels(cohort.covariates, self.shared), self.levels, self.shared)
            x = np.hstack([x, np.eye(len(self.levels))[level]])
        return x, self._site_positions(cohort) if self.sites else np.zeros(len(x), dtype=int)

    def encode(self, cohort: Cohort) -> Data:
        """The cohort in the model's units."""
        x, site = self.columns(cohort)
        x = np.hstack([x, np.eye(len(self.sites))[site]]) if self.sites else x
        y = (cohort.values - self.centre) / self.scale
        return Data(x, y, cohort.visit_counts, site, cohort.time)

    @property
    def all_levels(self) -> dict[str, tuple[str, ...]]:
        """The fitted levels of each categorical covariate, and of the shared effect."""
        return self.design.levels | ({self.shared: self.levels} if self.shared else {})

    @property
    def regional_columns(self) -> np.ndarray:
        """Which columns of x have a coefficient for each region: all but the shared effect's."""
        sizes = len(self.design.names), len(self.levels), len(self.sites)
        return np.repeat([True, False, True], sizes)

    def unseen_sites(self, cohort: Cohort) -> list[str]:
        """The cohort's sites that the model does not know, in any letter case."""
        if cohort.site is None:
            raise InputError(
                "This model has site effects, so each visit needs a site: give --site."
            )
        known = {site.casefold() for site in self.sites}
        return [site for site in np.unique(cohort.site).tolist() if site.casefold() not in known]

    def _site_positions(self, cohort: Cohort) -> np.ndarray:
        if unseen := self.unseen_sites(cohort):
            raise InputError(
                f"The model has not seen the site {listing(unseen)}; it knows "
                f"{listing(self.sites)}. Teach it from about 20 controls of each new site with "
                "`normfield adapt MODEL CONTROLS --out NEW_MODEL`."
            )
        return positions(np.asarray(cohort.site), self.sites, "site")
