"""The formula that the normative models take when none is given."""

from collections.abc import Sequence

import pandas as pd

from normfield._errors import InputError, listing
from normfield._messages import log
from normfield.readers import AGE_NAMES, SEX_NAMES, find, first_matching, is_age, matching


def default_columns(available: Sequence[str]) -> list[str]:
    """The columns that the default formula is likely to use, so that reading checks them."""
    ages = first_matching(AGE_NAMES[:-1], available)
    return [*ages[: len(ages) == 1], *matching(SEX_NAMES, available)]


def default_formula(covariates: pd.DataFrame, time: str | None) -> str:
    """Age and sex, where each is recognised beyond doubt and varies in the reference."""
    names = [str(name) for name in covariates]
    ages = [name for name in names if is_age(name) and covariates[name].dtype.kind in "fi"]
    age = _only("age", [time] if time and time in ages else ages)
    sex = _only("sex", matching(SEX_NAMES, names))
    terms = [column for column in (age, sex) if column and covariates[column].nunique() > 1]
    formula = " + ".join(c if c.isidentifier() else f"`{c}`" for c in terms) or "1"
    log.info(f'No formula was given. Using --formula "{formula}".')
    if age not in terms:
        log.warning(f"The formula has no age, because {_why_no_age(covariates, age)}")
    return formula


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
