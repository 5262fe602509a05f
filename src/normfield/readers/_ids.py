"""Whose row it is, and of which session."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from normfield._errors import InputError, count, listing
from normfield.atlas import identify, is_total
from normfield.readers._cells import label, recode
from normfield.readers._columns import (
    KEY,
    PERSON,
    PLACE_NAMES,
    SCAN,
    SESSION,
    SESSION_NAMES,
    SUBJECT,
    SUBJECT_NAMES,
    bare,
    find,
    first_matching,
    is_age,
    is_category,
    matching,
    parts_of,
    visible,
)
from normfield.readers._notes import add_note, named
from normfield.readers._recipe import Recipe
from normfield.readers._sessions import session_key
from normfield.readers._table import Table

NO_IDS = "none"  # What --subject takes for a table in which each row is another person.

_SUMMARIES = (
    r"(grand |overall |sub)?totals?|sum|(grand |overall )?mean|average|median|minimum|maximum"
    r"|std?[._ ]*dev\.?|standard (deviation|error)|variance"
)
_STATISTICS = r"sd|std|se|sem|var|min|max|avg|n|count|range|iqr|\d\d%"  # Some may be initials.
_BIDS = re.compile(r"(.+?)[_/]ses-([^_/.]+)", re.IGNORECASE)
# What follows the subject in the name of a scan: BIDS's entities, the contrast, a suffix.
_ENTITIES = r"_(acq|ce|rec|run|task|echo|inv|part|space|res|desc)-.*"
_CONTRAST = r"[_.](t1w|t2w|flair|unit1)([_.].*)?|\.(nii(\.gz)?|mgz)"
_MOST_VISITS = 12  # A column whose values each fill more rows than this holds no ids.


def id_key(name: str) -> str:
    """An id without case, BIDS's ``sub-`` or a spreadsheet's ``.0``. Leading zeros stay."""
    key = " ".join(name.casefold().split()).removeprefix("sub-")
    return key[:-2] if key.endswith(".0") and key[:-2].isdigit() else key


def subject_columns(table: Table, recipe: Recipe, may_lack: bool = False) -> list[str]:
    """The columns that make the id: those asked for if the table has them, else the usual.

    Args:
        may_lack: Whether the rows may be numbered instead. The answer is then empty.
    """
    columns = list(table.frame)
    asked = [find(part, columns) for part in parts_of(recipe.subject, columns)]
    if asked and all(asked):
        return [column for column in asked if column]
    no_ids = (recipe.subject or "").lower() == NO_IDS
    if no_ids and recipe.typed("subject"):
        if may_lack:
            return []
        raise InputError(f"With --subject {NO_IDS}, give one wide table and no --covariates.")
    unnamed = [c for c in matching(r"unnamed\d+", columns) if not _counts_rows(table.frame[c])]
    usual = first_matching(SUBJECT_NAMES, columns) or unnamed
    if usual and all(table.frame[c].equals(table.frame[usual[0]]) for c in usual):
        return [usual[0], *matching("eye", columns)[:1]]
    if may_lack and not usual and (no_ids or not _may_hold_visits(table.frame, recipe)):
        return []
    others = [column for column in visible(columns) if not identify(column)] or columns
    problem = f"may be {listing(usual)}" if usual else f"is not clear among {listing(others)}"
    lacking = f" has no column '{recipe.subject}', and its" if recipe.subject else ": the"
    numbering = f", or give --subject {NO_IDS} if each row is another person" * may_lack
    raise InputError(
        f"'{table.name}'{lacking} subject column {problem}. Name it with --subject{numbering}."
    )


def _counts_rows(column: pd.Series) -> bool:
    """Whether a column may be the row numbers that pandas and R write, rather than ids."""
    return column.is_unique and bool(column.map(label).str.fullmatch(r"0|[1-9]\d*").all())


def _may_hold_visits(frame: pd.DataFrame, recipe: Recipe) -> bool:
    """Whether a table with no usual id column has sessions, or a column that could be ids."""
    if any(frame[name].nunique() > 1 for name in first_matching(SESSION_NAMES, frame)):
        return True
    images = {find(name, frame) for name in parts_of(recipe.images, frame)}
    for name in visible(frame):
        known = identify(name) or is_total(name) or is_age(name) or is_category(name, recipe)
        cells = frame[name].dropna()
        if known or name in images or cells.nunique() * _MOST_VISITS < len(frame):
            continue
        if name.startswith("Unnamed") and _counts_rows(cells):
            continue
        if not pd.api.types.is_numeric_dtype(cells):
            return True
        # Numbers that repeat as ids do: in runs, or nearly all a few times.
        rows = cells.value_counts()
        in_runs = (cells != cells.shift()).sum() == len(rows)
        if (
            (cells % 1 == 0).all()
            and len(rows) < len(cells)
            and (in_runs or (rows > 1).mean() > 0.8)
        ):
            return True
    return False


def with_ids(table: Table, recipe: Recipe, alone: bool) -> tuple[Table, str]:
    """Add the id columns to a table. Also returns the name of its subject column.

    Args:
        alone: Whether there is no other table, so that the rows need no ids.
    """
    frame = table.frame
    if owner := re.fullmatch(r"(sub-[^_]+)_sessions\.tsv", Path(table.name).name):
        parts, names = ["participant_id"], [np.full(len(frame), owner[1], dtype=object)]
        frame = frame.drop(columns=first_matching(SUBJECT_NAMES, frame))
    elif parts := subject_columns(table, recipe, may_lack=alone):
        table.require_sound(parts)
        names = _row_names(frame, parts)
        # The parts of a joined id stay as columns, since one may be the site.
        frame = frame.drop(columns=parts) if len(parts) == 1 else frame
        table = replace(table, atlas=table.atlas or ("dkt" if "dkt" in bare(parts[0]) else None))
    else:
        frame = frame if "summaries" in recipe.keep else _without_summaries(table)
        parts, names = [NO_IDS], [_row_numbers(table.holding(frame))]
    subject = "+".join(parts)
    if (nameless := pd.isna(names).any(axis=0)).any():
        add_note(
            f"'{table.name}': set aside {count(nameless.sum(), 'row')} with no "
            f"'{subject}' (line {listing(frame.index[nameless])})."
        )
    kept = ~nameless & ~_not_visits(names[0], table.name, recipe)
    if not kept.any():
        raise InputError(f"'{table.name}': the column '{subject}' holds no ids.")
    if not kept.all():
        frame, names = frame[kept], [part[kept] for part in names]
    _doubt_rounded(names[0], table.name)
    ids = _parse(names, subject).set_axis(frame.index)
    if len(parts) > 1 and not matching(PLACE_NAMES, parts) and not _is_site(parts, recipe):
        ids[PERSON] = recode(names[0], lambda name: _split(name)[1])
    ids = _with_sessions(ids, table.holding(frame))
    frame = frame.drop(columns=SESSION, errors="ignore")
    return table.holding(pd.concat([ids, frame], axis=1)), subject


def _doubt_rounded(names: np.ndarray, source: str) -> None:
    ids = pd.Series(names, dtype="str")
    if (rounded := ids[ids.str.fullmatch(r"\d[.,]\d{1,9}E\+[1-9]\d")]).size:
        add_note(
            f"'{source}' has ids that a spreadsheet has rounded ({named(rounded)}), so different "
            "people may now share one. Export the table again with the ids as text."
        )


def _is_site(parts: list[str], recipe: Recipe) -> bool:
    return any(find(name, parts) for name in parts_of(recipe.site))


def _name_summaries(names: pd.Series) -> np.ndarray:
    """(rows,) Which are named like ``Mean``; or like ``SD``, beside such a row."""
    text = names.astype("str")
    plain = text.str.fullmatch(_SUMMARIES, case=False).to_numpy(bool)
    short = text.str.fullmatch(_STATISTICS, case=False).to_numpy(bool)
    return plain | (short & plain.any())


def _without_summaries(table: Table) -> pd.DataFrame:
    """Where no id marks a row of totals, a word in any cell does, or the sums themselves."""
    frame = table.frame
    summary = np.zeros(len(frame), dtype=bool)
    for _, words in frame.select_dtypes(exclude="number").items():
        summary |= _name_summaries(words)
    numbers = frame.select_dtypes("number")
    if len(frame) > 3:
        last, others = numbers.iloc[-1], numbers.iloc[:-1]
        agrees = np.isclose(last, others.sum(), 1e-6) | np.isclose(last, others.mean(), 1e-6)
        summary[-1] |= (agrees & (others.nunique() > 1)).sum() > numbers.shape[1] / 2
    if summary.all() or not summary.any():
        return frame
    add_note(
        f"'{table.name}': set aside the summary in line {listing(frame.index[summary])}. "
        "If it is a person, give --keep summaries."
    )
    return frame[~summary]


def _row_numbers(table: Table) -> np.ndarray:
    rows = len(table.frame)
    names = np.array([f"row-{i + 1:0{len(str(rows))}}" for i in range(rows)], dtype=object)
    add_note(
        f"'{table.name}' has no column of ids, so each row is another person, from '{names[0]}' "
        f"to '{names[-1]}'. If it has one, name it with --subject."
    )
    return names


def _row_names(frame: pd.DataFrame, parts: list[str]) -> list[np.ndarray]:
    """Each part of the ids. A qdec table's two ids make the name that FreeSurfer gives the run."""
    scan, base = matching("fsid", frame), matching("fsidbase", frame)
    if not (scan and base and parts[0] in scan + base):
        return [recode(frame[part], label) for part in parts]
    rows = zip(recode(frame[scan[0]], label), recode(frame[base[0]], label), strict=True)
    return [np.array([None if None in row else ".long.".join(row) for row in rows], dtype=object)]


def superseded(names: Iterable[str]) -> set[str]:
    """The cross-sectional runs and templates from which longitudinal runs were made."""
    return {part for name in names if ".long." in name for part in name.split(".long.", 1)}


def _not_visits(names: np.ndarray, source: str, recipe: Recipe) -> np.ndarray:
    """The rows that sum up a spreadsheet, and the runs that longitudinal ones supersede."""
    rows = pd.Series(names, dtype=object)
    summary = _name_summaries(rows) & ("summaries" not in recipe.keep)
    if summary.any():
        add_note(
            f"'{source}': set aside the summary rows {named(rows[summary])}. "
            "If they are people, give --keep summaries."
        )
    earlier = rows.isin(superseded(rows.dropna().unique())).to_numpy()
    if earlier.any():
        add_note(
            f"'{source}': the longitudinal runs are used, so their templates and cross-sectional "
            f"runs were set aside ({earlier.sum():,}: {named(names[earlier])})."
        )
    return earlier | summary


def _parse(names: list[np.ndarray], subject: str) -> pd.DataFrame:
    """The id columns. The parts of an id are joined by ``_``, which must keep people apart."""
    if len(names) == 1:
        codes, distinct = pd.factorize(names[0])
        rows = [_split(name) for name in distinct]
    else:
        codes, combinations = pd.MultiIndex.from_arrays(names).factorize()
        people: dict[str, tuple[str, ...]] = {}
        rows = []
        for parts in combinations:
            subjects, keys, _, sessions = zip(*map(_split, parts), strict=True)
            joined = "_".join(subjects)
            if people.setdefault(id_key(joined), keys) != keys:
                raise InputError(
                    f"Two different '{subject}' both give the id '{joined}'. Rename one."
                )
            session = next(filter(None, sessions), None)
            rows.append((joined, id_key(joined), id_key("_".join(parts)), session))
    cells = np.array(rows, dtype=object)[codes]
    return pd.DataFrame(cells, columns=[SUBJECT, KEY, SCAN, SESSION], dtype=object)


def _split(name: str) -> tuple[str, str, str, str | None]:
    """Split ``sub-01_ses-02_T1w``, or ``scan.long.template``, into subject, key, scan, session."""
    scan, _, base = name.rstrip("/").partition(".long.")
    subject, session = base or scan or name, None
    if bids := _BIDS.match(scan):
        subject, session = bids[1], session_key(bids[2])
    elif base:
        session = session_key(scan.removeprefix(base).strip("_-.") or scan)
    if not base and ("_" in subject or "." in subject):
        tail = f"{_ENTITIES}|{_CONTRAST}" if subject.lower().startswith("sub-") else _CONTRAST
        subject = re.sub(f"(?<=.)({tail})$", "", subject, flags=re.IGNORECASE)
    return subject, id_key(subject), id_key(scan), session


def _with_sessions(ids: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Sessions come from the row names, or else a column, or else the name of the file."""
    sessions = ids[SESSION]
    if sessions.isna().any():
        if columns := first_matching(SESSION_NAMES, table.frame)[:1]:
            table.require_sound(columns)
            sessions = sessions.where(
                sessions.notna(), recode(table.frame[columns[0]], session_key)
            )
        elif SESSION in table.frame:
            sessions = sessions.where(sessions.notna(), table.frame[SESSION])
        elif sessions.isna().all():
            return ids.drop(columns=SESSION)
    return ids.assign(**{SESSION: sessions})


def one_spelling(frame: pd.DataFrame) -> np.ndarray:
    """(visits,) The ids, with one spelling for those that differ only as ``id_key`` allows."""
    spellings = frame[[KEY, SUBJECT]].value_counts().reset_index(name="rows")
    if not (several := spellings[KEY].duplicated(keep=False)).any():
        return frame[SUBJECT].to_numpy(object)
    add_note(
        f"{count(spellings[KEY][several].nunique(), 'subject')} had ids spelt in several ways, "
        f"which were merged: {listing(spellings[several].sort_values([KEY, SUBJECT])[SUBJECT])}."
    )
    commonest = spellings.sort_values(["rows", SUBJECT], ascending=[False, True])
    return frame[KEY].map(commonest.groupby(KEY)[SUBJECT].first()).to_numpy(object)
