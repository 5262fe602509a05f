"""One cohort, with abnormality and dropout as the archived code has them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from normfield._design import Design
from normfield.cohort import Cohort
from normfield.generators import Truth, kept_visits, lesion, reference_cohort
from normfield.studies._contract import Seeds


@dataclass(frozen=True, eq=False)
class Replicate:
    """A cohort before dropout, and what the archived procedure knows of it.

    Attributes:
        abnormal: (subjects,) Who has the shift.
        shift: (regions,) What abnormality adds.
        means: (visits, regions) The measurements less their noise.
        kept: (visits,) Which visits take place.
        x: (kept visits, coefficients) The standardised covariates of the true form of the mean.
        rho: The true dependence, which the fit is given.
    """

    cohort: Cohort
    truth: Truth
    abnormal: np.ndarray
    shift: np.ndarray
    means: np.ndarray
    kept: np.ndarray
    x: np.ndarray
    rho: float


def simulate(scenario: Mapping[str, Any], seeds: Seeds) -> Replicate:
    """Dropout depends on the true map, so it is the same with and without the defects."""
    rng, subjects = seeds.stream("published"), scenario["subjects"]
    cohort, truth = reference_cohort(scenario, subjects, rng)
    abnormal = rng.permutation(subjects) < int(scenario["abnormal_share"] * subjects)
    pattern = scenario["pattern"]
    size = scenario["pattern_size"][pattern]
    shift = scenario["shift"] * lesion(rng, scenario["regions"], pattern, size)
    added = np.outer(abnormal[cohort.subject_index], shift)
    kept = np.ones(len(cohort), dtype=bool)
    if scenario["dropout"]:
        burden = np.abs(truth.u).mean(axis=1)[cohort.subject_index]
        kept = kept_visits(cohort, burden, scenario["dropout"], rng.random(len(cohort)))
    seen = cohort.covariates if kept.all() else cohort.covariates[kept]
    x = Design.learn(scenario["formula"], seen).matrix(seen)
    cohort = replace(cohort, values=cohort.values + added)
    return Replicate(cohort, truth, abnormal, shift, truth.fitted + added, kept, x, scenario["rho"])
