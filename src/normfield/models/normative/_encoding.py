"""A cohort as the arrays that the model works on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from normfield._design import Design, labels, positions
from normfield._errors import InputError, listing
from normfield.cohort import Cohort


class Data(NamedTuple):
    """One row a visit; a subject's rows are adjacent.

    Attributes:
        x: (visits, coefficients) The design matrix, then one indicator for each site.
        y: (visits, regions) Centred and scaled measurements; NaN where missing.
        site: (visits,) Each visit's site, by position; 0 if sites are not modelled.
        level: (visits,) Each visit's level of the shared effect; 0 if there is none.
        starts, counts: (subjects,) Each subject's first row and number of rows.
    """

    x: np.ndarray
    y: np.ndarray
    site: np.ndarray
    level: np.ndarray
    starts: np.ndarray
    counts: np.ndarray

    def visits(self, rows: np.ndarray | slice) -> "Data":
        """Some visits, as data of their own. Each subject's first visit must be among them."""
        first = np.zeros(len(self.y), dtype=bool)
        first[self.starts] = True
        bounds = np.append(first[rows], True).nonzero()[0]
        return self.at(rows)._replace(starts=bounds[:-1], counts=bounds[1:] - bounds[:-1])

    def at(self, rows: np.ndarray | slice) -> "Data":
        """Some (subjects, visits) rows, with that shape in place of the visits' axis."""
        return self._replace(
            x=self.x[rows], y=self.y[rows], site=self.site[rows], level=self.level[rows]
        )


@dataclass(frozen=True, eq=False)
class Encoding:
    """What the fit learnt about turning a cohort into ``Data``."""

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

    def encode(self, cohort: Cohort) -> Data:
        """Refuses a site or a level that the fit did not see."""
        x = self.design.matrix(cohort.covariates)
        site = level = np.zeros(len(cohort), dtype=int)
        if self.sites:
            site = self._site_positions(cohort)
            x = np.hstack([x, np.eye(len(self.sites))[site]])
        if self.shared:
            level = positions(labels(cohort.covariates, self.shared), self.levels, self.shared)
        y = (cohort.values - self.centre) / self.scale
        return Data(x, y, site, level, cohort.first_rows, cohort.visit_counts)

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
