"""Covariates as numbers or categories, with one spelling for each level."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import nullcontext

import numpy as np
import pandas as pd

from normfield._errors import InputError, count
from normfield.readers._cells import codes, label, number, recode
from normfield.readers._columns import PLACE_NAMES, SEX_NAMES, bare, is_age, is_category, matching
from normfield.readers._notes import add_note, collecting, named, natural
from normfield.readers._recipe import Recipe
from normfield.readers._table import Table, numeric

_TWO_PEOPLE = "Each visit keeps its own. If two people share an id, give them different ones."
_OTHER_PEOPLE = 0.1  # If more of the ids that span sites change sex, those ids are not people.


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
) -> pd.DataFrame:
    """Numbers as floats and categories as text, with notes on the columns that are ``used``."""
    columns = {}
    for name in sorted(frame, key=natural):
        column = frame[name].infer_objects()
        with nullcontext() if name in used else collecting():
            if pd.api.types.is_numeric_dtype(column) and not is_category(name, recipe):
                columns[name] = without_codes(column, subject, recipe)
            else:
                fitted = [levels for c, levels in recipe.levels.items() if bare(c) == bare(name)]
                columns[name] = _levels(column, [level for own in fitted for level in own])
    return pd.DataFrame(columns, index=frame.index)


def without_codes(column: pd.Series, subject: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Numbers, with NaN for infinities and for codes such as -999."""
    values = column.to_numpy(float)
    coded = codes(values)
    if is_age(str(column.name)):
        coded |= (values == 999) & ~((values > 200) & (values != 999)).any()
        # A centred age has other values below 1, though a few rows to be scored may not.
        negative = np.isin(values, (-1, -9, -99)) & (not recipe.is_of_model)
        coded |= negative & ~(values[~negative & ~coded] < 1).any()
    if not (coded := (coded & ("codes" not in recipe.keep)) | np.isinf(values)).any():
        return values
    add_note(
        f"'{column.name}' holds {named(map(label, values[coded]))} for "
        f"{count(coded.sum(), 'visit')} ({named(subject[coded])}), which counts as missing."
    )
    return np.where(coded, np.nan, values)


def _spelling(cell: object) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(label(cell).split()))


def _levels(column: pd.Series, known: Sequence[str]) -> np.ndarray:
    """Spellings that differ in case are one level: the fit's, or else the commonest."""
    cells = recode(column, _spelling)
    rows = pd.Series(cells, dtype=object).value_counts().to_dict()
    chosen = {level.casefold(): level for level in known}
    for spelling in sorted(rows, key=lambda spelling: (-rows[spelling], spelling)):
        chosen.setdefault(spelling.casefold(), spelling)
    if changed := sorted(s for s in rows if chosen[s.casefold()] != s):
        pairs = ", ".join(f"'{s}' as '{chosen[s.casefold()]}'" for s in changed[:5])
        add_note(f"In '{column.name}', letter case was ignored: read {pairs}.")
    _doubt_levels(str(column.name), list(chosen.values()))
    return recode(cells, lambda spelling: chosen[spelling.casefold()])


def _doubt_levels(name: str, levels: Sequence[str]) -> None:
    """Note levels that differ only in punctuation, accents or the width of their letters."""
    alike = defaultdict(list)
    for level in levels:
        alike[bare(unicodedata.normalize("NFKD", level))].append(level)
    if sets := [" and ".join(f"'{s}'" for s in sorted(own)) for own in alike.values() if own[1:]]:
        add_note(
            f"In '{name}', {'; '.join(sorted(sets)[:5])} look alike, but were kept apart. "
            "If they are one level, spell them the same."
        )


def doubt_traits(covariates: pd.DataFrame, subject: np.ndarray) -> None:
    """Say if sex is coded in two ways, or if it or the eye changes between a subject's visits."""
    for name in matching(SEX_NAMES, covariates):
        levels = set(covariates[name].dropna())
        if len({level[0].casefold() for level in levels}) < len(levels) or (
            len({level.isdigit() for level in levels}) > 1
        ):
            add_note(f"'{name}' has the levels {named(levels)}: is it coded in two ways?")
    for name in matching(SEX_NAMES + "|eye", covariates):
        advice = "Give --subject ID+eye." if bare(name) == "eye" else _TWO_PEOPLE
        kinds = covariates[name].groupby(subject).nunique()
        if (kinds > 1).any():
            add_note(
                f"'{name}' conflicts between the visits of {count((kinds > 1).sum(), 'subject')} "
                f"({named(kinds.index[kinds > 1])}). {advice}"
            )


def check_ids_across_sites(
    covariates: pd.DataFrame, subject: np.ndarray, sites: Sequence[str], column: str, recipe: Recipe
) -> None:
    """Doubt ids that occur at several sites, and refuse them if they are plainly other people.

    Args:
        column: The subject column. If the user named it, or a model did, there is only a note.
    """
    places = matching(PLACE_NAMES, covariates)
    for name in dict.fromkeys([*places, *sites]):
        spans = covariates[name].groupby(subject).nunique() > 1
        if not spans.any():
            continue
        sexes = (
            pd.Series(recode(covariates[c], lambda level: label(level)[:1].lower()))
            for c in matching(SEX_NAMES, covariates)[:1]
        )
        changes = sum(int((sex.groupby(subject).nunique()[spans] > 1).sum()) for sex in sexes)
        ids = f"{count(spans.sum(), 'id')} ({named(spans.index[spans])})"
        sentence = f"'{name}' changes between the rows of {ids}"
        advice = f"If ids restart in each '{name}', give --subject '{name}+{column}'."
        if changes > max(1, _OTHER_PEOPLE * spans.sum()) and not recipe.subject:
            raise InputError(
                f"{sentence}, and {changes:,} also change sex, so one id is not one person. "
                f"{advice} If each id is one person after all, give --subject '{column}'."
            )
        if name in places or changes or not re.search("scanner|version", bare(name)):
            add_note(f"{sentence}. Each id was read as one person. {advice}")
            return
