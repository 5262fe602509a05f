"""Several tables made one: further visits are stacked, and further columns joined."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from normfield._errors import InputError, count, listing
from normfield.atlas import identify
from normfield.readers._cells import label, recode
from normfield.readers._columns import (
    KEY,
    SCAN,
    SESSION,
    SESSION_NAMES,
    SUBJECT,
    first_matching,
    identity,
    visible,
)
from normfield.readers._dates import as_days
from normfield.readers._ids import id_key
from normfield.readers._notes import add_note, named
from normfield.readers._recipe import Recipe
from normfield.readers._table import Table, with_columns
from normfield.readers._time import holds_dates, time_columns


def harmonise(tables: Sequence[Table]) -> list[Table]:
    """Give each column one spelling throughout: the one that the most rows have."""
    tables = [_merge_twins(table) for table in tables]
    rows: Counter[str] = Counter()
    for table in tables:
        rows.update(dict.fromkeys(visible(table.frame), len(table.frame)))
    chosen: dict[Hashable, str] = {}
    for name in sorted(rows, key=lambda name: (-rows[name], name)):
        chosen.setdefault(identity(name), name)
    renamed = []
    for table in tables:
        uses = Counter(map(identity, visible(table.frame)))
        names = {c: chosen[identity(c)] for c in visible(table.frame) if uses[identity(c)] == 1}
        regions = tuple(names.get(column, column) for column in table.regions)
        faults = {names.get(column, column): fault for column, fault in table.faults.items()}
        frame = table.frame.rename(columns=names)
        renamed.append(replace(table, frame=frame, regions=regions, faults=faults))
    return renamed


def _merge_twins(table: Table) -> Table:
    """Tables of mixed FreeSurfer versions spell a region twice, with 0 under the unused name."""
    frame, twins, merged, values = table.frame, defaultdict(list), [], {}
    listed = set(table.regions)
    for column in sorted(visible(frame)):
        if (identify(column) or column in listed) and column not in table.faults:
            twins[identity(column)].append(column)
    for names in twins.values():
        if len(names) > 1 and all(pd.api.types.is_numeric_dtype(frame[name]) for name in names):
            given = frame[names].where(frame[names] != 0)
            if not (given.max(axis=1) > given.min(axis=1)).any():
                kept = given.count().idxmax()
                spare = [name for name in names if name != kept]
                values[kept] = given.max(axis=1).fillna(frame[names].max(axis=1))
                merged += spare
    if merged:
        add_note(
            f"'{table.name}': merged {count(len(merged), 'column')} that spell another's region "
            f"and do not contradict it ({named(merged)})."
        )
    return table.holding(with_columns(frame.drop(columns=merged), values))


def stack(tables: Sequence[Table]) -> Table:
    """The rows of all the tables."""
    if len(tables) == 1:
        return tables[0].holding(tables[0].frame.reset_index(drop=True))
    name = f"{min(table.name for table in tables)} (and {len(tables) - 1} more)"
    return Table(name, pd.concat([table.frame for table in tables], ignore_index=True))


def combine(tables: Sequence[Table], regions: Sequence[str], recipe: Recipe) -> Table:
    """Stack the tables that share regions, then set the stacks side by side."""
    groups: list[tuple[set[str], list[Table]]] = []
    for table in tables:
        own, members = set(regions) & set(table.frame), [table]
        for shared, others in [group for group in groups if group[0] & own]:
            own, members = own | shared, others + members
        groups = [group for group in groups if not group[0] & own] + [(own, members)]
    first, *rest = (stack(members) for _, members in sorted(groups, key=lambda g: min(g[0])))
    for other in rest:
        first = _side_by_side(first, other, recipe)
    return first


def _side_by_side(left: Table, right: Table, recipe: Recipe) -> Table:
    """All visits of both; one that a table lacks has missing cells there."""
    keys = visit_keys(left.frame, right.frame, recipe)
    for table in (left, right):
        frame = table.frame
        repeated = frame[frame.duplicated(keys, keep=False)].drop_duplicates()
        if (clashes := repeated[SUBJECT][repeated.duplicated(keys)]).size:
            raise InputError(
                f"'{left.name}' and '{right.name}' cannot be matched row by row: '{table.name}' "
                f"has {count(len(clashes), 'duplicate visit')} ({named(clashes)}). Remove them, or "
                "give both tables a session or time column."
            )
    rows = right.frame.drop_duplicates(keys, ignore_index=True)
    matches = positions(left.frame, rows, keys)
    alone = rows[~np.isin(np.arange(len(rows)), matches)]
    if (matches < 0).all():
        raise unjoinable(left, right)
    for ids, table in ((left.frame[SUBJECT][matches < 0], right), (alone[SUBJECT], left)):
        if len(ids):
            add_note(
                f"'{table.name}' lacks {count(len(ids), 'visit')} ({named(ids)}), "
                "so its regions are missing there."
            )
    joined = attach(left.frame, rows, matches, keys, right.name)
    return left.holding(pd.concat([joined, alone], ignore_index=True) if len(alone) else joined)


def visit_keys(left: pd.DataFrame, right: pd.DataFrame, recipe: Recipe) -> list[str]:
    """The columns by which rows of ``right`` are found for those of ``left``."""
    by_session = [KEY, SESSION] if SESSION in left and SESSION in right else []
    if (left[SCAN] != left[KEY]).any() or (right[SCAN] != right[KEY]).any():
        by_scan = left[SCAN].isin(right[SCAN]).sum()
        rival = (positions(left, right, by_session) >= 0).sum() if by_session else 0
        if by_scan > rival:
            return [SCAN]
    if by_session:
        return by_session
    shared = [column for column in time_columns(right, recipe) if column in left]
    distinct = {column: len(right[[KEY, column]].drop_duplicates()) for column in shared}
    best = max(distinct, key=distinct.__getitem__, default=None)
    if best is None or distinct[best] == right[KEY].nunique():
        return [KEY]
    for frame in (left, right):
        if holds_dates(frame[best], None):
            as_days(frame[best], recipe.date_order)  # Refuses dates that are still in doubt.
    return [KEY, best]


def positions(left: pd.DataFrame, right: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """For each row of ``left``, the row of ``right`` that has its keys, or -1."""
    both = comparable(pd.concat([left[keys], right[keys]], ignore_index=True))
    group = both.groupby(keys, dropna=False, sort=False).ngroup().to_numpy()
    row_of_group = np.full(group.max() + 1, -1)
    row_of_group[group[len(left) :]] = np.arange(len(right))
    return row_of_group[group[: len(left)]]


def comparable(frame: pd.DataFrame) -> pd.DataFrame:
    """Cells in a form in which ``M`` equals ``m``, and ``1`` equals ``1.0``."""
    texts = [c for c in visible(frame) if not pd.api.types.is_numeric_dtype(frame[c])]
    return with_columns(frame, {c: recode(frame[c], lambda v: id_key(label(v))) for c in texts})


def attach(
    left: pd.DataFrame,
    right: pd.DataFrame,
    matches: np.ndarray,
    keys: list[str],
    source: str,
) -> pd.DataFrame:
    """Add to each row the columns of its match. Where both have a cell, the row keeps its own."""
    taken = right.reindex(matches).set_axis(left.index)
    new = [c for c in taken if c not in left]
    filled = {}
    for column in (c for c in visible(taken) if c in left and c not in keys):
        own, other = left[column], taken[column]
        is_joined_on = SESSION in keys and first_matching(SESSION_NAMES, left)[:1] == [column]
        if not is_joined_on and (clash := _differ(own, other)).any():
            add_note(
                f"'{source}' has a conflicting '{column}' for {count(clash.sum(), 'visit')} "
                f"({named(left[SUBJECT][clash])}); its values were not used there."
            )
        if own.isna().any():
            filled[column] = own.astype(own.dtype if own.dtype == other.dtype else object).fillna(
                other
            )
    return pd.concat([with_columns(left, filled), taken[new]], axis=1)


def _differ(a: pd.Series, b: pd.Series) -> np.ndarray:
    """Where both have a cell and they disagree by more than rounding."""
    both = (a.notna() & b.notna()).to_numpy()
    if pd.api.types.is_numeric_dtype(a) and pd.api.types.is_numeric_dtype(b):
        return both & ~np.isclose(a, b, rtol=1e-5)
    first, second = (recode(column, lambda cell: id_key(label(cell))) for column in (a, b))
    return both & (first != second)


def coalesce(frame: pd.DataFrame, group: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One row for each group, in the groups' order, and where its rows conflict.

    A conflicting cell is missing, so that the order of the rows does not matter.
    """
    conflicts = comparable(frame[visible(frame)]).groupby(group).nunique() > 1
    merged = frame.groupby(group).first()
    clashing = conflicts.columns[conflicts.any()]
    blanked = {column: merged[column].mask(conflicts[column]) for column in clashing}
    return with_columns(merged, blanked), conflicts[clashing]


def unjoinable(left: Table, right: Table) -> InputError:
    """The error for two tables that have no row in common."""
    if left.frame[KEY].isin(right.frame[KEY]).any() and SESSION in right.frame:
        a, b = (named(t.frame.get(SESSION, pd.Series()).dropna()) for t in (left, right))
        return InputError(
            f"'{left.name}' and '{right.name}' share subjects but no visit: their sessions are "
            f"{a} and {b}. Spell them alike."
        )
    return InputError(
        f"No row of '{left.name}' ({named(left.frame[SUBJECT])}) is in '{right.name}' "
        f"({named(right.frame[SUBJECT])}). Check the ids and visits, and --subject."
        + zeros_hint(left.frame[KEY], right.frame[KEY])
    )


def zeros_hint(unmatched: pd.Series, others: pd.Series) -> str:
    """A sentence on ids that would match but for leading zeros, if there are any."""
    padded = {key.lstrip("0"): key for key in others}
    for key in sorted(set(unmatched) - set(others)):
        if (twin := padded.get(key.lstrip("0"))) is not None:
            return f" Leading zeros count: {listing([key])} is not {listing([twin])}."
    return ""
