"""``--reference COL=VALUE``: which visits define what is normal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from normfield._errors import InputError, count, listing, suggestion
from normfield._messages import log
from normfield.cohort import Cohort
from normfield.readers import find

Rule = str | Sequence[str] | Mapping[str, Any] | None


@dataclass(frozen=True)
class Reference:
    """A visit is picked if, in every named column, it has one of that column's values."""

    values: dict[str, list[str]]

    @classmethod
    def parse(cls, rule: Rule) -> Self:
        """From ``"group=control"``, several such, or ``{"group": "control"}``."""
        values: dict[str, list[str]] = {}
        if isinstance(rule, Mapping):
            for column, given in rule.items():
                several = given if isinstance(given, list | tuple | set) else [given]
                values[column] = [str(value) for value in several]
            return cls(values)
        for text in [rule] if isinstance(rule, str) else rule or ():
            column, _, value = (part.strip() for part in text.partition("="))
            if not column or not value:
                raise InputError(f"--reference takes COL=VALUE, as in group=control; got '{text}'.")
            values.setdefault(column, []).append(value)
        return cls(values)

    def __bool__(self) -> bool:
        return bool(self.values)

    def __str__(self) -> str:
        return " and ".join(f"{c}={' or '.join(values)}" for c, values in self.values.items())

    def applies_to(self, cohort: Cohort) -> bool:
        """Whether the cohort has every column that the rule names."""
        return all(find(column, map(str, cohort.covariates)) is not None for column in self.values)

    def mask(self, cohort: Cohort) -> np.ndarray:
        """(visits,) Which visits the rule picks: all, if it is empty."""
        picked = np.ones(len(cohort), dtype=bool)
        for column, values in self.values.items():
            picked &= _matches(_column(column, cohort.covariates), values)
        return picked

    def pick(self, cohort: Cohort) -> Cohort:
        """The reference visits, with an account of how many they are."""
        if not self:
            return cohort
        for column, values in self.values.items():
            _check_values(_column(column, cohort.covariates), values)
        picked = self.mask(cohort)
        if not picked.any():
            raise InputError(f"No visit has {self}. Change --reference.")
        reference = cohort.take(picked)
        log.info(
            f"Reference ({self}): {len(reference.subjects):,} of "
            f"{count(len(cohort.subjects), 'subject')}, {count(len(reference), 'visit')}."
        )
        partly = np.intersect1d(reference.subjects, cohort.subject[~picked])
        if len(partly):
            log.warning(
                f"For {count(len(partly), 'subject')} ({listing(partly)}), only some visits "
                f"have {self}; the other visits are left out of the reference."
            )
        return reference


def _column(name: str, covariates: pd.DataFrame) -> pd.Series:
    found = find(name, map(str, covariates))
    if found is None:
        known = suggestion(name, map(str, covariates))
        raise InputError(f"--reference names the column '{name}', which the data lack. {known}")
    return covariates[found]


def _matches(column: pd.Series, values: Sequence[str]) -> np.ndarray:
    if pd.api.types.is_float_dtype(column) or pd.api.types.is_integer_dtype(column):
        numbers = pd.to_numeric(pd.Series(values), errors="coerce").dropna()
        return np.isin(column.to_numpy(float), numbers.to_numpy(float))
    wanted = [value.casefold() for value in values]
    return (column.notna() & column.astype(str).str.casefold().isin(wanted)).to_numpy(bool)


def _check_values(column: pd.Series, values: Sequence[str]) -> None:
    for value in values:
        if not _matches(column, [value]).any():
            known = [f"{v:g}" if isinstance(v, float) else str(v) for v in column.dropna().unique()]
            raise InputError(
                f"--reference: no visit has {column.name}={value}. "
                f"The column holds {listing(sorted(known), most=12) or 'no values'}."
            )
