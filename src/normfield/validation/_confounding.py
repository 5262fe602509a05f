"""Where the effect of a site cannot be told from that of time or of a covariate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.validation._calibration import age_of

_CONFOUNDED = 0.9  # the share of a covariate's variance that lies between sites


def confounding(reference: Cohort, columns: Sequence[str]) -> list[str]:
    """A note on each of the time and these covariates that nearly follows from the site."""
    if reference.site is None or len(np.unique(reference.site)) < 2:
        return []
    site, notes = np.unique(reference.site, return_inverse=True)[1], []
    if (share := _time_explained(reference, site)) >= _CONFOUNDED:
        notes.append(
            f"Site is confounded with time: changes of site account for {share:.0%} of the "
            "variation in time within subjects. A true change cannot be told from the change of "
            "scanner, so the site offsets absorb it, and harmonised values and z_change lose it. "
            "Add subjects who stayed on one scanner, or who were scanned on both at one time."
        )
    age = age_of(reference)
    tested = {name: reference.covariates[name] for name in columns}
    if age is not None and not any(np.array_equal(age, column) for column in tested.values()):
        tested["age"] = pd.Series(age)
    for name, column in tested.items():
        values = pd.get_dummies(column) if column.dtype.kind not in "fi" else column.to_frame()
        if (share := _between_sites(values.to_numpy(float), site)) >= _CONFOUNDED:
            notes.append(
                f"Site is confounded with '{name}': {share:.0%} of its variance lies between "
                "sites, so its effect cannot be told from theirs. Scores hold within each site's "
                f"own range of '{name}'; curves across sites and harmonised values do not."
            )
    return notes


def _between_sites(values: np.ndarray, site: np.ndarray) -> float:
    """The share of the columns' variance that the sites explain, adjusted for their number."""
    within = values - pd.DataFrame(values).groupby(site).transform("mean").to_numpy()
    freedom, total = len(values) - site.max() - 1, values.var(axis=0, ddof=1).sum()
    return float(1 - np.square(within).sum() / freedom / total) if freedom > 0 and total else 0.0


def _time_explained(cohort: Cohort, site: np.ndarray) -> float:
    """Likewise of time within subjects, by their changes of site."""
    moved = np.flatnonzero((cohort.visit > 1) & (np.diff(site, prepend=0) != 0))
    gaps = np.diff(cohort.time, prepend=0)
    total = np.square(gaps[cohort.visit > 1]).sum()
    if not len(moved) or not total:
        return 0.0
    indicators = np.eye(site.max() + 1)
    moves = indicators[site[moved]] - indicators[site[moved - 1]]
    return float(np.square(moves @ np.linalg.lstsq(moves, gaps[moved])[0]).sum() / total)
