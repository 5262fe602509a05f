"""``--reference COL=VALUE``: which visits define what is normal."""

import operator
import re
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

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CONDITION = re.compile(r"\s*(.+?)\s*(==|!=|<=|>=|=|<|>)\s*(.+?)\s*", re.DOTALL)


@dataclass(frozen=True)
class Reference:
    """The conditions that a visit must all meet. A missing cell meets none.

    Attributes:
        values: By column, the values of which a visit must have one.
        comparisons: Each a column, one of ``!=``, ``<``, ``<=``, ``>`` and ``>=``, and a value.
    """

    values: dict[str, list[str]]
    comparisons: tuple[tuple[str, str, str], ...] = ()

    @classmethod
    def parse(cls, rule: Rule) -> Self:
        """From ``"group=control"``, ``"holes<=25"``, several such, or ``{"group": "control"}``."""
        values: dict[str, list[str]] = {}
        if isinstance(rule, Mapping):
            for column, given in rule.items():
                several = given if isinstance(given, list | tuple | set) else [given]
                values[column] = [str(value) for value in several]
            return cls(values)
        comparisons = []
        for text in [rule] if isinstance(rule, str) else rule or ():
            column, sign, value = _split(text)
            if sign in ("=", "=="):
                values.setdefault(column, []).append(value)
            else:
                comparisons.append((column, sign, value))
        return cls(values, tuple(comparisons))

    @classmethod
    def from_header(cls, header: Mapping[str, Any]) -> Self:
        """From a model file's header. One of format 1 has no comparisons."""
        return cls(header["reference"], tuple(map(tuple, header.get("reference_comparisons", ()))))

    def to_header(self) -> dict[str, Any]:
        """The rule's entries in a model file's header."""
        return {"reference": self.values, "reference_comparisons": self.comparisons}

    @property
    def columns(self) -> list[str]:
        """The columns that the rule names, each once."""
        return list(dict.fromkeys([*self.values, *(column for column, _, _ in self.comparisons)]))

    def __bool__(self) -> bool:
        return bool(self.columns)

    def __str__(self) -> str:
        equal = [f"{column}={' or '.join(values)}" for column, values in self.values.items()]
        return " and ".join([*equal, *map("".join, self.comparisons)])

    def applies_to(self, cohort: Cohort) -> bool:
        """Whether the cohort has every column that the rule names."""
        return all(find(column, map(str, cohort.covariates)) is not None for column in self.columns)

    def mask(self, cohort: Cohort) -> np.ndarray:
        """(visits,) Which visits the rule picks: all, if it is empty."""
        picked = np.ones(len(cohort), dtype=bool)
        for name, values in self.values.items():
            picked &= _matches(_column(name, cohort.covariates), values)
        for name, sign, value in self.comparisons:
            column = _column(name, cohort.covariates)
            if sign == "!=":
                picked &= column.notna().to_numpy() & ~_matches(column, [value])
            else:
                picked &= _ORDERS[sign](_numbers(column).to_numpy(float), float(value))
        return picked

    def pick(self, cohort: Cohort) -> Cohort:
        """The reference visits, with an account of how many they are."""
        if not self:
            return cohort
        self._check(cohort.covariates)
        picked = self.mask(cohort)
        if not picked.any():
            raise InputError(f"No visit has {self}. Change --reference.")
        reference = cohort.take(picked)
        log.info(
            f"Reference ({self}): {len(reference.subjects):,} of "
            f"{count(len(cohort.subjects), 'subject')}, {count(len(reference), 'visit')}."
        )
        for name in self.columns:
            if (empty := _column(name, cohort.covariates).isna().to_numpy()).any():
                log.warning(
                    f"Left out of the reference: {count(int(empty.sum()), 'visit')} with no "
                    f"'{name}' ({listing(pd.unique(cohort.subject[empty]))})."
                )
        partly = np.intersect1d(reference.subjects, cohort.subject[~picked])
        if len(partly):
            log.warning(
                f"For {count(len(partly), 'subject')} ({listing(partly)}), only some visits "
                f"have {self}; the other visits are left out of the reference."
            )
        return reference

    def _check(self, covariates: pd.DataFrame) -> None:
        """Refuse a value that may be misspelt: with ``!=``, it would leave everyone in."""
        for name, values in self.values.items():
            for value in values:
                _require_value(_column(name, covariates), value)
        for name, sign, value in self.comparisons:
            column = _column(name, covariates)
            if sign != "!=":
                if (words := column[column.notna() & _numbers(column).isna()]).size:
                    raise InputError(
                        f"--reference '{name}{sign}{value}' needs a column of numbers, but "
                        f"'{name}' holds {listing(sorted(set(words)))}. Use = or != with these."
                    )
            elif not (pd.api.types.is_numeric_dtype(column) and _is_number(value)):
                _require_value(column, value)


def _split(text: str) -> tuple[str, str, str]:
    condition = _CONDITION.fullmatch(text) if isinstance(text, str) else None
    if condition is None or not condition[3].strip("= "):
        raise InputError(
            "--reference takes COL=VALUE, as in group=control, or a comparison by !=, <, <=, > or "
            f">=, in quotes; got '{text}'."
        )
    column, sign, value = condition.groups()
    if sign in _ORDERS and not _is_number(value):
        raise InputError(
            f"--reference '{text}': {sign} needs one number, and got '{value}'. "
            "Give each condition its own --reference."
        )
    return column, sign, value


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text))


def _column(name: str, covariates: pd.DataFrame) -> pd.Series:
    column = find(name, map(str, covariates))
    if column is None:
        known = suggestion(name, map(str, covariates))
        raise InputError(f"--reference names the column '{name}', which the data lack. {known}")
    return covariates[column]


def _numbers(column: pd.Series) -> pd.Series:
    """Codes such as a version count as their numbers, and words as missing."""
    return pd.to_numeric(column, errors="coerce")


def _matches(column: pd.Series, values: Sequence[str]) -> np.ndarray:
    if pd.api.types.is_float_dtype(column) or pd.api.types.is_integer_dtype(column):
        numbers = _numbers(pd.Series(values)).dropna()
        return np.isin(column.to_numpy(float), numbers.to_numpy(float))
    wanted = [value.casefold() for value in values]
    return (column.notna() & column.astype(str).str.casefold().isin(wanted)).to_numpy(bool)


def _require_value(column: pd.Series, value: str) -> None:
    if not _matches(column, [value]).any():
        known = [f"{v:g}" if isinstance(v, float) else str(v) for v in column.dropna().unique()]
        raise InputError(
            f"--reference: no visit has {column.name}={value}. "
            f"The column holds {listing(sorted(known), most=12) or 'no values'}."
        )
