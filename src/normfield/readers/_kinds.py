"""Covariates as numbers or categories, with one spelling for each level."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from normfield._errors import count
from normfield.readers._cells import codes, label, number, recode
from normfield.readers._columns import SEX_NAMES, bare, is_category, matching, natural
from normfield.readers._recipe import Recipe
from normfield.readers._table import Table, numeric
from normfield.readers._time import is_age
from normfield.readers._wording import named


def refuse_strays(tables: Sequence[Table], columns: Collection[str], recipe: Recipe) -> None:
    """A word among a covariate's numbers is a mistake, not the sign of a category."""
    for column in columns:
        holders = [table for table in tables if column in table.frame]
        texts = [t for t in holders if not pd.api.types.is_numeric_dtype(t.frame[column])]
        if texts and not is_category(column, recipe):
            cells = pd.concat([table.frame[column].dropna() for table in holders])
            parses = recode(cells, lambda cell: number(label(cell)) is not None, bool)
            if parses.sum() >= len(cells) / 2:
                fix = f"Correct it, or give --categorical '{column}' if these are codes."
                for table in texts:
                    numeric(table, column, fix)


def typed(
    frame: pd.DataFrame,
    used: Collection[str],
    recipe: Recipe,
    subject: np.ndarray,
    notes: list[str],
) -> pd.DataFrame:
    """Numbers as floats and categories as text, with notes on the columns that are ``used``."""
    columns = {}
    for name in sorted(frame, key=natural):
        column, said = frame[name].infer_objects(), notes if name in used else []
        if pd.api.types.is_numeric_dtype(column) and not is_category(name, recipe):
            columns[name] = without_codes(column, subject, said)
        else:
            known = [
                v for c, levels in recipe.levels.items() if bare(c) == bare(name) for v in levels
            ]
            columns[name] = _levels(column, known, said)
    return pd.DataFrame(columns, index=frame.index)


def without_codes(column: pd.Series, subject: np.ndarray, notes: list[str]) -> np.ndarray:
    """Numbers, with NaN for infinities and for codes such as -999."""
    values = column.to_numpy(float)
    coded = codes(values)
    if is_age(str(column.name)):
        coded |= (values == 999) & ~((values > 200) & (values != 999)).any()
    if not (coded := coded | np.isinf(values)).any():
        return values
    notes.append(
        f"'{column.name}' holds {named(map(label, values[coded]))} for "
        f"{count(coded.sum(), 'visit')} ({named(subject[coded])}), which counts as missing."
    )
    return np.where(coded, np.nan, values)


def _spelling(cell: object) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(label(cell).split()))


def _levels(column: pd.Series, known: Sequence[str], notes: list[str]) -> np.ndarray:
    """Spellings that differ in case are one level: the fit's, or else the commonest."""
    cells = recode(column, _spelling)
    rows = pd.Series(cells, dtype=object).value_counts().to_dict()
    chosen = {level.casefold(): level for level in known}
    for spelling in sorted(rows, key=lambda spelling: (-rows[spelling], spelling)):
        chosen.setdefault(spelling.casefold(), spelling)
    if changed := sorted(s for s in rows if chosen[s.casefold()] != s):
        pairs = ", ".join(f"'{s}' as '{chosen[s.casefold()]}'" for s in changed[:5])
        notes.append(f"In '{column.name}', letter case was ignored: read {pairs}.")
    return recode(cells, lambda spelling: chosen[spelling.casefold()])


def doubt_traits(covariates: pd.DataFrame, subject: np.ndarray, notes: list[str]) -> None:
    """Say if sex is coded in two ways, or if it or the eye changes between a subject's visits."""
    for name in matching(SEX_NAMES, covariates):
        levels = set(covariates[name].dropna())
        if len({level[0].casefold() for level in levels}) < len(levels) or (
            len({level.isdigit() for level in levels}) > 1
        ):
            notes.append(f"'{name}' has the levels {named(levels)}: is it coded in two ways?")
    for name in matching(SEX_NAMES + "|eye", covariates):
        advice = "Give --subject ID+eye." if bare(name) == "eye" else "Each visit keeps its own."
        kinds = covariates[name].groupby(subject).nunique()
        if (kinds > 1).any():
            notes.append(
                f"'{name}' conflicts between the visits of {count((kinds > 1).sum(), 'subject')} "
                f"({named(kinds.index[kinds > 1])}). {advice}"
            )
