"""Subjects drawn from a fitted model.

A model file holds no subject's data, only the range of each covariate. So a number is drawn evenly
from its range, and a category evenly from its levels. Each replicate takes place at one site.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield._messages import log
from normfield.cohort import Cohort
from normfield.generators import subject_ids, visit_schedule
from normfield.models.normative import Normative
from normfield.output import SavedModel, read_model
from normfield.prediction import Prediction
from normfield.readers import is_age
from normfield.studies.normative._population import Population


def population(design: Mapping[str, Any], subjects: int, rng: np.random.Generator) -> Population:
    """Each replicate is drawn under its own draw of the model's parameters."""
    model = _model(design["model"], design["visits"][1] > 1)
    visits = _visits(model, design, subjects, rng)
    fitted = model.fitted
    assert isinstance(fitted, Normative)
    if (drawn := fitted.draw(visits, rng)) is not None:
        values, truth = drawn.values, Prediction(expected=drawn.mean, deviation=drawn.deviation)
    else:
        values, truth = np.asarray(fitted.replicate(visits, rng)), Prediction()
    cohort = replace(visits, values=values)
    sds = fitted.predict(cohort.take(cohort.first_rows), detect=False).cells["expected_sd"]
    formula = design["formula"] or model.request.formula or "1"
    sd = np.sqrt(np.square(sds).mean(axis=0))
    return Population(replace(cohort, site=None), truth, formula, known_sd=sd)


@cache
def _model(path: str, repeated: bool) -> SavedModel:
    model = read_model(Path(path).expanduser())
    if not isinstance(model.fitted, Normative):
        raise InputError(
            f"'{path}' holds the model '{model.name}', but the study draws cohorts from the "
            "normative models only. Fit one with --model extended."
        )
    facts = dict(model.facts)
    if repeated and facts["subjects"] == facts["visits"]:
        log.warning(
            f"'{path}' was fitted to one visit a subject, so it only assumes how much of a "
            "deviation lasts. Do not trust what this study says about repeated visits."
        )
    return model


def _visits(
    model: SavedModel, design: Mapping[str, Any], subjects: int, rng: np.random.Generator
) -> Cohort:
    """The design's visits, with the covariates that the model needs and no measurements."""
    owner, elapsed = visit_schedule(design, subjects, rng)
    levels, ranges = model.fitted.levels(), model.profile["ranges"]
    time, covariates = elapsed, {}
    for column in model.columns:
        if column in levels:
            covariates[column] = rng.choice(levels[column], subjects)[owner]
        elif is_age(column):
            first_ages = _first_ages(design, column, *ranges[column])
            time = covariates[column] = rng.uniform(*first_ages, subjects)[owner] + elapsed
        elif column == model.recipe.time:
            covariates[column] = ranges[column][0] + elapsed
        else:
            covariates[column] = _numbers(ranges[column], subjects, rng)[owner]
    sites = model.fitted.sites()
    return Cohort(
        np.full((len(owner), len(model.space)), np.nan),
        subject_ids(subjects)[owner],
        time,
        pd.DataFrame(covariates, index=pd.RangeIndex(len(owner))),
        model.space,
        np.full(len(owner), rng.choice(sites)) if sites else None,
    )


def _first_ages(
    design: Mapping[str, Any], column: str, low: float, high: float
) -> tuple[float, float]:
    """By default, those at which the whole follow-up is expected to lie in the fitted range.

    At least the younger half of that range is used, however long the follow-up is.
    """
    if not (given := design["baseline_age"]):
        follow_up = (design["visits"][1] - 1) * np.mean(design["gap"])
        return low, max(high - follow_up, (low + high) / 2)
    if given[0] < low or given[1] > high:
        raise InputError(
            f"baseline_age is {given}, but the model was fitted on '{column}' from {low:g} to "
            f"{high:g}. Choose ages in that range, or set baseline_age to null."
        )
    return given[0], given[1]


def _numbers(span: Sequence[float], count: int, rng: np.random.Generator) -> np.ndarray:
    """A range such as 0 to 1, or 1 to 2, is taken for the two codes of a category."""
    low, high = span
    if high - low == 1 and float(low).is_integer():
        return low + rng.integers(2, size=count).astype(float)
    return rng.uniform(low, high, count)
