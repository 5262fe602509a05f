"""Whose row it is, and of which session."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from normfield._errors import InputError, count, listing
from normfield.readers._cells import label, recode
from normfield.readers._columns import (
    SESSION_NAMES,
    SUBJECT_NAMES,
    bare,
    find,
    first_matching,
    matching,
    subject_parts,
)
from normfield.readers._recipe import Recipe
from normfield.readers._table import Table
from normfield.readers._wording import named

# The columns that reading adds. No user's column can be named so.
SUBJECT = "\0subject"  # The id as the user spelt it.
KEY = "\0key"  # The id as it is compared.
SCAN = "\0scan"  # The row's own name, as it is compared; often the same as KEY.
SESSION = "\0session"
PERSON = "\0person"  # Of an id in several parts, the first, as it is compared.

_SUMMARIES = ("total", "sum", "mean", "average", "median", "stdev")
_BIDS = re.compile(r"(.+?)[_/]ses-([^_/.]+)", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:(?:session|ses|wave|visit|timepoint|tp|mr|[vwt])[-_ ]?)*([0-9]+)(\.0)?")
_IN_FILE_NAME = re.compile(r"(?:^|[-_.])(?:ses-([a-z0-9]+)|(?:visit|wave|timepoint|tp)[-_]?(\d+))")


def id_key(name: str) -> str:
    """An id without case, BIDS's ``sub-`` or a spreadsheet's ``.0``. Leading zeros stay."""
    key = " ".join(name.casefold().split()).removeprefix("sub-")
    return key[:-2] if key.endswith(".0") and key[:-2].isdigit() else key


def session_key(value: object) -> str:
    """``ses-01``, ``W1``, ``visit 1`` and ``1`` are one session."""
    text = label(value).casefold()
    numbered = _NUMBERED.fullmatch(text)
    return str(int(numbered[1])) if numbered else text.removeprefix("ses-")


def subject_columns(table: Table, recipe: Recipe) -> list[str]:
    """The columns that make the id: those asked for if the table has them, else the usual."""
    columns = list(table.frame)
    if recipe.subject:
        if whole := find(recipe.subject, columns):
            return [whole]
        found = [find(part, columns) for part in subject_parts(recipe.subject)]
        if found and all(found):
            return [column for column in found if column]
    unnamed = [c for c in matching(r"unnamed\d+", columns) if not _counts_rows(table.frame[c])]
    usual = first_matching(SUBJECT_NAMES, columns) or unnamed
    if not usual or any(not table.frame[c].equals(table.frame[usual[0]]) for c in usual):
        problem = f"may be {listing(usual)}" if usual else f"is not clear among {listing(columns)}"
        asked = f" has no column '{recipe.subject}', and its" if recipe.subject else ": the"
        raise InputError(f"'{table.name}'{asked} subject column {problem}. Name it with --subject.")
    return [usual[0], *matching("eye", columns)[:1]]


def _counts_rows(column: pd.Series) -> bool:
    """Whether a column may be the row numbers that pandas and R write, rather than ids."""
    return column.is_unique and bool(column.map(label).str.fullmatch(r"0|[1-9]\d*").all())


def with_ids(table: Table, recipe: Recipe, notes: list[str]) -> tuple[Table, str]:
    """Add the id columns to a table. Also returns the name of its subject column."""
    frame, stem = table.frame, Path(table.name).name
    if owner := re.fullmatch(r"(sub-[^_]+)_sessions\.tsv", stem):
        parts, names = ["participant_id"], np.full(len(frame), owner[1], dtype=object)
        frame = frame.drop(columns=first_matching(SUBJECT_NAMES, frame))
    else:
        parts = subject_columns(table, recipe)
        names = _row_names(frame, parts)
        if len(parts) > 1:
            frame = frame.assign(**{PERSON: recode(frame[parts[0]], lambda c: id_key(label(c)))})
        else:  # The parts of a joined id stay, as one may be the site.
            frame = frame.drop(columns=parts[0])
        table = replace(table, atlas=table.atlas or ("dkt" if "dkt" in bare(parts[0]) else None))
    if (nameless := pd.isna(names)).any():
        notes.append(
            f"'{table.name}': set aside {count(nameless.sum(), 'row')} with no "
            f"'{'+'.join(parts)}' (line {listing(frame.index[nameless])})."
        )
    kept = ~nameless & ~_not_visits(names, table.name, notes)
    if not kept.any():
        raise InputError(f"'{table.name}': the column '{'+'.join(parts)}' holds no ids.")
    if not kept.all():
        frame, names = frame[kept], names[kept]
    ids = _parse(names).set_axis(frame.index)
    return table.holding(_with_sessions(pd.concat([ids, frame], axis=1), stem)), "+".join(parts)


def _row_names(frame: pd.DataFrame, parts: list[str]) -> np.ndarray:
    """Each row's id. A qdec table's two ids make the name that FreeSurfer gives the run."""
    separator, scan = "_", matching("fsid", frame)
    if scan and (base := matching("fsidbase", frame)) and parts[0] in scan + base:
        separator, parts = ".long.", [scan[0], base[0]]
    if len(parts) == 1:
        return recode(frame[parts[0]], label)
    rows = zip(*(recode(frame[part], label) for part in parts), strict=True)
    return np.array([None if None in row else separator.join(row) for row in rows], dtype=object)


def superseded(names: Iterable[str]) -> set[str]:
    """The cross-sectional runs and templates from which longitudinal runs were made."""
    return {part for name in names if ".long." in name for part in name.split(".long.", 1)}


def _not_visits(names: np.ndarray, source: str, notes: list[str]) -> np.ndarray:
    """The rows that sum up a spreadsheet, and the runs that longitudinal ones supersede."""
    rows = pd.Series(names, dtype=object)
    summary = rows.isin([f(word) for word in _SUMMARIES for f in (str, str.title, str.upper)])
    if summary.any():
        notes.append(f"'{source}': set aside the summary rows {named(rows[summary])}.")
    earlier = rows.isin(superseded(rows.dropna().unique())).to_numpy()
    if earlier.any():
        notes.append(
            f"'{source}': the longitudinal runs are used, so their templates and cross-sectional "
            f"runs were set aside ({earlier.sum():,}: {named(names[earlier])})."
        )
    return earlier | summary.to_numpy()


def _parse(names: np.ndarray) -> pd.DataFrame:
    codes, distinct = pd.factorize(names)
    rows = np.array([_parts(name) for name in distinct], dtype=object)
    return pd.DataFrame(rows[codes], columns=[SUBJECT, KEY, SCAN, SESSION], dtype=object)


def _parts(name: str) -> tuple[str, str, str, str | None]:
    """Split ``sub-01_ses-02``, or ``scan.long.template``, into subject, key, scan and session."""
    scan, _, base = name.rstrip("/").partition(".long.")
    subject, session = base or scan or name, None
    if bids := _BIDS.match(scan):
        subject, session = bids[1], session_key(bids[2])
    elif base:
        session = session_key(scan.removeprefix(base).strip("_-.") or scan)
    return subject, id_key(subject), id_key(scan), session


def _with_sessions(frame: pd.DataFrame, file_name: str) -> pd.DataFrame:
    """Sessions come from the row names, or else a column, or else the file's name."""
    columns = first_matching(SESSION_NAMES, frame)
    if frame[SESSION].isna().all():
        if columns:
            frame[SESSION] = recode(frame[columns[0]], session_key)
        elif marked := _IN_FILE_NAME.search(file_name.casefold()):
            frame[SESSION] = session_key(marked[1] or marked[2])
        else:
            return frame.drop(columns=SESSION)
    return frame


def one_spelling(frame: pd.DataFrame, notes: list[str]) -> np.ndarray:
    """(visits,) The ids, with one spelling for those that differ only as ``id_key`` allows."""
    spellings = frame[[KEY, SUBJECT]].value_counts().reset_index(name="rows")
    if not (several := spellings[KEY].duplicated(keep=False)).any():
        return frame[SUBJECT].to_numpy(object)
    notes.append(
        f"{count(spellings[KEY][several].nunique(), 'subject')} had ids spelt in several ways, "
        f"which were merged: {listing(spellings[several].sort_values([KEY, SUBJECT])[SUBJECT])}."
    )
    commonest = spellings.sort_values(["rows", SUBJECT], ascending=[False, True])
    return frame[KEY].map(commonest.groupby(KEY)[SUBJECT].first()).to_numpy(object)
