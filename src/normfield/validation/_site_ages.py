"""Visits whose age lies far outside those of their own site's controls."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from normfield._errors import count, listing
from normfield.cohort import Cohort
from normfield.readers import flags
from normfield.validation._calibration import age_of

_OF_THE_RANGE, _OF_THE_AGE = 0.25, 0.15  # how far beyond the controls' ages is far: the larger


def with_site_ages(profile: Mapping[str, Any], controls: Cohort) -> dict[str, Any]:
    """The profile, with the ages of the controls at each site that it lacks, in whole units."""
    if controls.site is None or (age := age_of(controls)) is None:
        return dict(profile)
    ranges = pd.Series(age).groupby(controls.site).agg(["min", "max"])
    new = {
        str(site).casefold(): [float(np.floor(low)), float(np.ceil(high))]
        for site, low, high in ranges.itertuples()
    }
    return {**profile, "site_ages": new | profile.get("site_ages", {})}


def visit_flags(cohort: Cohort, profile: Mapping[str, Any]) -> tuple[np.ndarray, tuple[str, ...]]:
    """The readers' ``flags``, and ``age_outside_site``."""
    text, notes = flags(cohort, profile)
    if cohort.site is None or "site_ages" not in profile or (age := age_of(cohort)) is None:
        return text, notes
    sites, code = np.unique(cohort.site, return_inverse=True)
    ranges = [profile["site_ages"].get(site.casefold(), [np.nan, np.nan]) for site in sites]
    low, high = np.array(ranges)[code].T
    below, above = (np.maximum(_OF_THE_RANGE * (high - low), _OF_THE_AGE * a) for a in (low, high))
    if not (far := (age < low - below) | (age > high + above)).any():
        return text, notes
    marked = np.char.lstrip(np.char.add(text, ";age_outside_site"), ";")
    who = f"{count(int(far.sum()), 'visit')} ({listing(pd.unique(cohort.subject[far]))})"
    where = listing(sites[np.unique(code[far])])
    return np.where(far, marked, text), (
        *notes,
        f"Flagged age_outside_site for {who}: the controls of {where} are much younger or "
        "older, and a site's effect may differ with age.",
    )
