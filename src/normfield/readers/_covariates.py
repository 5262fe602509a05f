"""Covariates from further tables: a second file, a qdec table, or a BIDS folder."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from normfield._errors import InputError, count, listing
from normfield.readers._cells import label, recode
from normfield.readers._columns import KEY, PERSON, SCAN, SESSION, SUBJECT, WAVE, find, visible
from normfield.readers._ids import id_key
from normfield.readers._join import (
    attach,
    coalesce,
    comparable,
    positions,
    stack,
    unjoinable,
    visit_keys,
    zeros_hint,
)
from normfield.readers._notes import add_note, named
from normfield.readers._recipe import Recipe
from normfield.readers._table import Source, Table, with_columns
from normfield.readers._time import time_columns


def covariate_sources(source: Source) -> list[Source]:
    """A table itself, or a BIDS folder's participants and sessions files."""
    if isinstance(source, pd.DataFrame) or not (folder := Path(source)).is_dir():
        return [source]
    files = [*folder.glob("participants.tsv"), *sorted(folder.glob("sub-*/sub-*_sessions.tsv"))]
    if not files:
        raise InputError(f"--covariates: the folder '{folder}' has no participants.tsv.")
    return list(files)


def join_covariates(visits: Table, tables: Sequence[Table], recipe: Recipe) -> Table:
    """Join each table by subject, and by visit where it has a row for each.

    Tables of visits go first, so that a session's age comes before a participant's.
    """
    alike: dict[object, list[Table]] = defaultdict(list)
    for table in tables:
        sessions = table.name.endswith("_sessions.tsv")
        alike["sessions" if sessions else frozenset(table.frame)].append(table)
    stacks = [stack(group) for group in alike.values()]
    for table in sorted(
        stacks, key=lambda t: (SESSION not in t.frame, t.frame[KEY].is_unique, t.name)
    ):
        visits = visits.holding(_join(visits, table, recipe))
    return visits


def _join(visits: Table, table: Table, recipe: Recipe) -> pd.DataFrame:
    left = _per_person(visits.frame, table.frame)
    right = _keyed_by_scan(left, table.frame)
    keys = visit_keys(left, right, recipe)
    right = _one_row_each(right, keys, table.name)
    matches = positions(left, right, keys)
    if (matches < 0).all():
        raise unjoinable(visits, table)
    _report_strangers(left, right, matches, table.name)
    left = visits.frame
    if keys == [SCAN] and (right[SCAN] != right[KEY]).any():
        left = _with_subjects(left, right, matches)
    if keys == [KEY]:
        right = right.drop(columns=SESSION, errors="ignore")
        if SESSION in left:
            right, matches = _by_wave(left, right, matches), np.arange(len(left))
        if not left[KEY].is_unique:  # A subject's one age is no stand-in for a visit's.
            right = right.drop(columns=[c for c in time_columns(right, recipe) if c in left])
    return attach(left, right, matches, keys, table.name)


def _keyed_by_scan(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    """If the measures are named by scan and not by subject, find the column with those names."""
    named_by_subject = (left[SCAN] == left[KEY]).all() and left[KEY].isin(right[KEY]).any()
    if named_by_subject or left[SCAN].isin(right[SCAN]).any():
        return right
    for column in sorted(visible(right)):
        if not pd.api.types.is_numeric_dtype(right[column]) and right[column].is_unique:
            scans = recode(right[column], lambda cell: id_key(label(cell)))
            if left[SCAN].isin(scans).any():
                return right.assign(**{SCAN: scans})
    return right


def _per_person(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    """Where ids have two parts, as ``id+eye``, a table of people matches the first alone."""
    if PERSON in left and PERSON not in right and not left[KEY].isin(right[KEY]).any():
        return left.assign(**{KEY: left[PERSON], SCAN: left[PERSON]})
    return left


def _one_row_each(frame: pd.DataFrame, keys: list[str], source: str) -> pd.DataFrame:
    repeated = comparable(frame[keys]).duplicated(keep=False).to_numpy()
    if not repeated.any():
        return frame
    rows = frame[repeated]
    group = comparable(rows[keys]).groupby(keys, dropna=False).ngroup().to_numpy()
    merged, conflicts = coalesce(rows, group)
    if conflicts.size:
        ids = merged[SUBJECT][conflicts.any(axis=1)]
        by_visit = " If they are visits, give both tables a session or time column."
        add_note(
            f"'{source}' has conflicting rows for {count(ids.nunique(), 'subject')} "
            f"({named(ids)}), in {listing(sorted(conflicts))}. Those cells count as missing."
            + (by_visit if keys == [KEY] else "")
        )
    else:
        add_note(
            f"'{source}': merged {count(len(rows) - len(merged), 'duplicate row')} "
            f"({named(merged[SUBJECT])})."
        )
    return pd.concat([frame[~repeated], merged], ignore_index=True)


def _report_strangers(
    left: pd.DataFrame, right: pd.DataFrame, matches: np.ndarray, source: str
) -> None:
    if (unmatched := matches < 0).any():
        add_note(
            f"'{source}' has no row for {count(unmatched.sum(), 'visit')} "
            f"({named(left[SUBJECT][unmatched])}).{zeros_hint(left[KEY][unmatched], right[KEY])}"
        )
    if (unused := ~np.isin(np.arange(len(right)), matches)).any():
        add_note(
            f"'{source}' has {count(unused.sum(), 'row')} with no measurements "
            f"({named(right[SUBJECT][unused])})."
        )


def _with_subjects(left: pd.DataFrame, right: pd.DataFrame, matches: np.ndarray) -> pd.DataFrame:
    """Rows that are named by their scan learn whose they are."""
    taken = right.reindex(matches).set_axis(left.index)
    return with_columns(left, {c: taken[c].where(matches >= 0, left[c]) for c in (SUBJECT, KEY)})


def _by_wave(left: pd.DataFrame, right: pd.DataFrame, matches: np.ndarray) -> pd.DataFrame:
    """A row for each visit, in which ``Age_W1``, ``Age_W2`` give ``Age`` for its session.

    Beside ``age_ses02``, a plain ``age`` is that of the first session.
    """
    taken = right.reindex(matches).reset_index(drop=True)
    waves: dict[str, dict[str, str]] = defaultdict(dict)
    for column in sorted(visible(taken)):
        if wave := WAVE.fullmatch(column):
            waves[find(wave[1], [*taken, *waves]) or wave[1]][wave[2]] = column
    gathered = {}
    for stem, columns in waves.items():
        if stem in taken:
            columns.setdefault("1", stem)
        here = [taken[c][(left[SESSION] == wave).to_numpy()] for wave, c in columns.items()]
        if len(columns) > 1 and any(len(part) for part in here):
            gathered[stem] = pd.concat(here).reindex(taken.index)
    return with_columns(taken, gathered)
