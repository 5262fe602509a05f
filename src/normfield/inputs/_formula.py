"""The formula that the normative models take when none is given."""

from collections.abc import Sequence

import pandas as pd

from normfield._errors import InputError, listing
from normfield._messages import log
from normfield.cohort import Cohort
from normfield.readers import AGE_NAMES, SEX_NAMES, find, first_matching, is_age, matching

_ENOUGH_FOR_A_BEND = 150  # subjects


def default_columns(available: Sequence[str]) -> list[str]:
    """The columns that the default formula is likely to use, so that reading checks them."""
    ages = first_matching(AGE_NAMES[:-1], available)
    return [*ages[: len(ages) == 1], *matching(SEX_NAMES, available)]


def default_formulas(reference: Cohort, time: str | None, models: Sequence[str]) -> dict[str, str]:
    """For each model: age and sex, where each is recognised beyond doubt and varies in the
    reference. ``extended`` also gets a bend in age, from enough people over a wide range."""
    covariates = reference.covariates
    names = [str(name) for name in covariates]
    ages = [name for name in names if is_age(name) and covariates[name].dtype.kind in "fi"]
    age = _only("age", [time] if time and time in ages else ages)
    sex = _only("sex", matching(SEX_NAMES, names))
    terms = [column for column in (age, sex) if column and covariates[column].nunique() > 1]
    formula = " + ".join(c if c.isidentifier() else f"`{c}`" for c in terms) or "1"
    formulas = dict.fromkeys(models, formula)
    if "extended" in models and age and age in terms:
        formulas["extended"] += _bend(covariates[age], len(reference.subjects))
    for text in dict.fromkeys(formulas.values()):
        whose = listing(m for m in models if formulas[m] == text)
        whose = f" for {whose}" if len(set(formulas.values())) > 1 else ""
        log.info(f'No formula was given. Using --formula "{text}"{whose}.')
    if age not in terms:
        log.warning(f"The formula has no age, because {_why_no_age(covariates, age)}")
    return formulas


def _bend(age: pd.Series, subjects: int) -> str:
    """The ages must span ten years, or a factor of 1.5 as in early childhood."""
    low, high = age.quantile([0.025, 0.975])
    wide = high - low >= 10 or high >= 1.5 * low > 0
    if subjects < _ENOUGH_FOR_A_BEND or not wide or age[age.between(low, high)].nunique() < 10:
        return ""
    name = age.name if str(age.name).isidentifier() else f"`{age.name}`"
    return f" + bend({name})"


def _only(word: str, candidates: list[str]) -> str | None:
    column = candidates[0] if len(candidates) == 1 else find(word, candidates)
    if column is None and candidates:
        raise InputError(f"Any of {listing(candidates)} may hold the {word}. Give --formula.")
    return column


def _why_no_age(covariates: pd.DataFrame, age: str | None) -> str:
    if age is not None:
        return f"'{age}' is empty or the same throughout the reference."
    if texts := [str(name) for name in covariates if is_age(str(name))]:
        levels = listing(sorted(set(covariates[texts[0]].dropna())))
        return f"'{texts[0]}' holds categories ({levels}). To use them, name it in --formula."
    return "no column is named like one. If there is one, name it in --formula."
