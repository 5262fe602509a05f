"""Subjects from a user's function: ``simulate(visits, options, rng)``."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from normfield._design import columns_of
from normfield.cohort import Cohort
from normfield.generators import reference_cohort, subject_ids
from normfield.prediction import Prediction
from normfield.studies._contract import ContractError
from normfield.studies._user import load_function
from normfield.studies.normative._checks import as_array, shaped
from normfield.studies.normative._population import Population


def population(design: Mapping[str, Any], subjects: int, rng: np.random.Generator) -> Population:
    """The function fills in the design's visits, and may also say what is true of them."""
    name = f"The generator '{design['generator']}'"
    template = reference_cohort(design, subjects, rng)[0]
    visits = replace(template, values=np.full_like(template.values, np.nan))
    simulate = load_function(design["generator"], "visits", "options", "rng")
    given = simulate(deepcopy(visits), deepcopy(design), rng)
    pair = isinstance(given, tuple) and len(given) == 2
    made, truth = given if pair else (given, Prediction())
    if not isinstance(made, Cohort | np.ndarray) or not isinstance(truth, Prediction):
        raise ContractError(
            f"{name} must return an array of values or a normfield.Cohort, alone or followed by "
            "a normfield.Prediction that holds the truth."
        )
    cohort = made if isinstance(made, Cohort) else visits
    values = made.values if isinstance(made, Cohort) else made
    values = as_array(values, cohort.values.shape, "visits, regions", f"{name} gave values")
    if not np.isfinite(values).all():
        raise ContractError(f"{name} gave values that are not finite. Fill in every cell.")
    if not len(cohort.subjects) == len(set(cohort.subject)) == subjects:
        raise ContractError(
            f"{name} must return {subjects} subjects, as it was given, with each one's visits "
            "in adjacent rows."
        )
    columns_of(design["formula"], list(map(str, cohort.covariates)) or ["(none)"])
    cohort = replace(cohort, values=values, subject=subject_ids(subjects)[cohort.subject_index])
    return Population(cohort, shaped(truth, cohort, name), design["formula"])
