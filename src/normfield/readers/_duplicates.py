"""The sixth stage: putting rows in order, and merging or refusing the rows of one visit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from normfield._errors import InputError, count, listing
from normfield.readers._cells import recode
from normfield.readers._columns import PLACE_NAMES, SESSION_NAMES, bare, first_matching, matching
from normfield.readers._dates import as_days
from normfield.readers._join import coalesce
from normfield.readers._notes import add_note, named
from normfield.readers._recipe import Recipe
from normfield.readers._sessions import in_order, position, session_key
from normfield.readers._time import DATE_NAMES, elapsed_columns, holds_dates
from normfield.readers._visits import Visits


def distinct_visits(visits: Visits, recipe: Recipe) -> Visits:
    """Sort by subject and time, and make the rows of one visit one.

    Rows of one subject and time are different visits only if a date, an elapsed time, a visit's
    number or its label tells them apart.
    """
    _check_given_order(visits, recipe)
    visit = _numbered(visits.subject, visits.time)
    if visits.roles.time.column is not None and visit.max() + 1 < len(visit):
        visit = _break_ties(visits, visit, recipe)
    order = np.argsort(visit, kind="stable")
    visits, visit = visits[order], visit[order]
    if visit[-1] + 1 < len(visit):
        visits = _merged(visits, visit, recipe)
    _doubt_order(visits, recipe)
    return visits


def _numbered(*keys: np.ndarray) -> np.ndarray:
    """(rows,) The rank of each row's combination of keys."""
    frame = pd.DataFrame(dict(enumerate(keys)))
    return frame.groupby(list(frame), dropna=False).ngroup().to_numpy()


def _check_given_order(visits: Visits, recipe: Recipe) -> None:
    if not recipe.typed("visit_order"):
        return
    given = [session_key(name) for name in recipe.visit_order]
    present = set(visits.session) - {None}
    if len(set(given)) < len(given):
        raise InputError("--visit-order names a visit twice. List each label once.")
    if present - set(given) or not (present or recipe.time):
        raise InputError(
            f"--visit-order must list every label of the visit or session column, which holds "
            f"{listing(sorted(present), 12) or 'none, or is absent'}."
        )


def _break_ties(visits: Visits, visit: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Renumber the visits. A column parts a tie only where every row of the tie has a value."""
    covariates, time = visits.covariates, visits.roles.time.column
    elapsed = elapsed_columns(covariates)
    counts = matching("|".join(SESSION_NAMES), covariates.select_dtypes("number"))
    dates = [
        c for c in first_matching(DATE_NAMES, covariates)[:1] if holds_dates(covariates[c], None)
    ]
    used, doubt, tied = [], None, np.bincount(visit)[visit] > 1
    for name in [*dates, *elapsed * (len(elapsed) == 1), *counts * (not recipe.visit_order)]:
        try:
            values = as_days(covariates[name], recipe.date_order)[0] if name in dates else None
        except InputError as error:
            doubt = error
            continue
        values = covariates[name].to_numpy(float) if values is None else values
        unknown = np.bincount(visit, np.isnan(values))[visit] > 0
        finer = _numbered(visit, np.where(unknown, 0, values))
        used += [f"'{name}'"] * bool(finer.max() > visit.max())
        visit = finer
    ranks, orders = _session_ranks(visits, visit, recipe)
    finer = _numbered(visit, ranks)
    if doubt and finer.max() + 1 < len(finer):
        raise doubt
    if orders:
        used.append(f"their labels ({'; '.join(sorted(orders)[:5])})")
    if used:
        add_note(
            f"Some visits of {count(len(set(visits.subject[tied])), 'subject')} "
            f"({named(visits.subject[tied])}) have the same '{time}', and were put in order by "
            f"{' and '.join(used)}. A finer --time would show the gaps between them."
        )
    return finer


def _session_ranks(
    visits: Visits, visit: np.ndarray, recipe: Recipe
) -> tuple[np.ndarray, set[str]]:
    """(rows,) Each row's rank by label within its tie, and the orders that were used, in words."""
    ranks, orders = np.zeros(len(visit)), set()
    tied = np.flatnonzero((np.bincount(visit)[visit] > 1) & pd.notna(visits.session))
    sizes = np.bincount(visit)
    known: dict[frozenset[str], list[str] | None] = {}
    for number, members in pd.Series(tied).groupby(visit[tied]).indices.items():
        rows = tied[members]
        labels = frozenset(visits.session[rows])
        if len(labels) < 2 or len(rows) < sizes[number]:
            continue
        if labels not in known:
            known[labels] = in_order(labels, recipe.visit_order)
        if (order := known[labels]) is None:
            raise InputError(
                f"The visits {named(labels)} of '{visits.subject[rows[0]]}' have the same "
                f"'{visits.roles.time.column}', and their labels do not show which came first. "
                "List all labels from first to last, as in --visit-order pre,post, or give a "
                "finer --time."
            )
        ranks[rows] = [order.index(label) for label in visits.session[rows]]
        orders.add(", then ".join(f"'{label}'" for label in order))
    return ranks, orders


def _doubt_order(visits: Visits, recipe: Recipe) -> None:
    """Note the subjects whose time runs against the labels of their visits."""
    positions = recode(visits.session, lambda key: position(key, recipe.visit_order))
    follows = np.flatnonzero(visits.subject[1:] == visits.subject[:-1])
    backwards = [
        visits.subject[row]
        for row in follows
        if (earlier := positions[row]) is not None
        and (later := positions[row + 1]) is not None
        and later.rank < earlier.rank
        and len({earlier.scale, later.scale} - {None}) < 2
    ]
    if backwards:
        add_note(
            f"For {count(len(set(backwards)), 'subject')} ({named(backwards)}), "
            f"'{visits.roles.time.column}' puts the visits in another order than their labels do. "
            "The time was followed; check both."
        )


def _merged(visits: Visits, visit: np.ndarray, recipe: Recipe) -> Visits:
    values, time = visits.values, visits.roles.time.column
    repeated = np.bincount(visit)[visit] > 1
    copies, group = visits[repeated], visit[repeated]
    cells = pd.DataFrame(values[copies.row]).groupby(group)
    low = cells.min().to_numpy()
    differ = (cells.max().to_numpy() > low).any(axis=1)
    merged = visits[np.flatnonzero(np.diff(visit, prepend=-1))]
    where = np.unique(group)
    ids = merged.subject[where]
    # Without a time, rows of different sessions are visits that cannot be ordered, not copies.
    unordered = time is None and (pd.Series(copies.session).groupby(group).nunique() > 1).any()
    if differ.any() and (unordered or recipe.duplicates in (None, "refuse")):
        raise _duplicates_error(ids[differ], time, copies[differ[np.searchsorted(where, group)]])
    values[merged.row[where]] = np.where(differ[:, None], cells.mean().to_numpy(), low)
    if not differ.all():
        add_note(
            f"Merged the rows of {count((~differ).sum(), 'duplicate visit')} whose measures "
            f"agree ({named(ids[~differ])})."
        )
    agreed, conflicts = coalesce(copies.covariates, group)
    if conflicts.size:
        add_note(
            f"The rows of {count(conflicts.any(axis=1).sum(), 'duplicate visit')} "
            f"({named(ids[conflicts.any(axis=1)])}) conflict in {listing(conflicts)}. "
            "Those cells count as missing."
        )
    covariates = pd.concat([merged.covariates.drop(index=where), agreed]).sort_index()
    merged = replace(merged, covariates=covariates)
    if recipe.duplicates == "drop":
        faulty = np.isin(np.arange(len(merged.row)), where[differ])
        return merged.without(faulty, "duplicate rows whose measures differ")
    if differ.any():
        add_note(
            f"Averaged the rows of {count(differ.sum(), 'duplicate visit')} ({named(ids[differ])})."
        )
    return merged


def _duplicates_error(ids: np.ndarray, time: str | None, copies: Visits) -> InputError:
    """``copies`` are the rows at fault, whose other columns may show the cause."""
    covariates, hint = copies.covariates, ""
    causes = [*matching(f"{PLACE_NAMES}|eye|hemi(sphere)?", covariates), *copies.roles.sites]
    for name in causes:
        if not hint and (covariates[name].groupby(copies.subject).nunique() > 1).any():
            hint = f" They differ in '{name}'. If each has its own ids, give --subject '{name}+ID'."
            if bare(name).startswith("hemi"):
                hint = f" They differ in '{name}'. Give each hemisphere its own columns."
    averaging = "" if len(copies.paths) else "--duplicates mean or "
    if time is None:
        return InputError(
            f"There are several rows for {count(len(ids), 'subject')} ({named(ids)}), but no age, "
            "time or date to order them. Name its column with --time, or list the labels of the "
            f"visits with --visit-order.{hint} If they are repeats of one visit, give "
            f"{averaging}--duplicates drop."
        )
    return InputError(
        f"Found {count(len(ids), 'duplicate visit')} ({named(ids)}): rows with the same subject "
        f"and '{time}' whose measures differ.{hint} Remove the extra rows, choose a finer --time, "
        f"or give {averaging}--duplicates drop."
    )
