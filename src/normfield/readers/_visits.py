"""One row a visit: putting rows in order, and merging or refusing duplicates."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from normfield._errors import InputError, count, listing
from normfield.readers._cells import recode
from normfield.readers._columns import first_matching, matching, natural
from normfield.readers._dates import as_days
from normfield.readers._join import coalesce
from normfield.readers._recipe import Recipe
from normfield.readers._time import DATE_NAMES, holds_dates
from normfield.readers._wording import named


@dataclass(frozen=True)
class Visits:
    """Rows on their way to a cohort. The large array is only indexed, and copied once at the end.

    Attributes:
        row: (visits,) Each visit's row in the array of measurements.
        session: (visits,) Session labels, or None where there is none.
    """

    subject: np.ndarray
    time: np.ndarray
    session: np.ndarray
    covariates: pd.DataFrame
    row: np.ndarray

    def __getitem__(self, picked: np.ndarray) -> "Visits":
        return Visits(
            self.subject[picked],
            self.time[picked],
            self.session[picked],
            self.covariates.iloc[picked].reset_index(drop=True),
            self.row[picked],
        )

    def without(self, faulty: np.ndarray, reason: str, notes: list[str]) -> "Visits":
        """Set aside some visits, by name; to lose them all is an error."""
        if faulty.all():
            raise InputError(" ".join([f"No visit is left: all have {reason}.", *notes[-3:]]))
        if not faulty.any():
            return self
        notes.append(
            f"Set aside {count(faulty.sum(), 'visit')} with {reason} "
            f"({named(self.subject[faulty])})."
        )
        return self[~faulty]


def distinct_visits(
    visits: Visits, values: np.ndarray, time: str | None, recipe: Recipe, notes: list[str]
) -> Visits:
    """Sort by subject and time, and make the rows of one visit one, changing ``values`` in place.

    Rows of one subject and time are different visits only if their session or date differs.
    """
    keys = pd.DataFrame({"subject": visits.subject, "time": visits.time})
    if time is not None and (tied := keys.duplicated(keep=False).to_numpy()).any():
        keys = keys.assign(**_tie_breakers(visits, tied, recipe))
    visit = keys.groupby(list(keys), dropna=False).ngroup().to_numpy()
    if (ties := keys.drop_duplicates().duplicated(["subject", "time"])).any():
        notes.append(
            f"{count(ties.sum(), 'visit')} ({named(keys['subject'][ties.index[ties]])}) have the "
            f"same '{time}' as an earlier one, and are ordered by date or session. A finer --time "
            "would show the gaps."
        )
    order = np.argsort(visit, kind="stable")
    visits, visit = visits[order], visit[order]
    if visit[-1] + 1 == len(visit):
        return visits
    return _merged(visits, visit, values, time, recipe, notes)


def _tie_breakers(visits: Visits, tied: np.ndarray, recipe: Recipe) -> dict[str, np.ndarray]:
    """Dates and session ranks. They part rows only where every row of the tie has one."""
    rank = {name: i for i, name in enumerate(sorted(set(visits.session) - {None}, key=natural))}
    breakers = {}
    for name in first_matching(DATE_NAMES, visits.covariates)[:1]:
        if holds_dates(visits.covariates[name], None):
            breakers["date"] = as_days(visits.covariates[name], recipe.date_order)[0]
    breakers["session"] = recode(visits.session, rank.get, float)
    for name, values in breakers.items():
        unknown = (
            pd.Series(np.isnan(values)).groupby([visits.subject, visits.time]).transform("any")
        )
        breakers[name] = np.where(tied & ~unknown, values, 0)
    return breakers


def _merged(
    visits: Visits,
    visit: np.ndarray,
    values: np.ndarray,
    time: str | None,
    recipe: Recipe,
    notes: list[str],
) -> Visits:
    repeated = np.bincount(visit)[visit] > 1
    copies, group = visits[repeated], visit[repeated]
    cells = pd.DataFrame(values[copies.row]).groupby(group)
    low = cells.min().to_numpy()
    differ = (cells.max().to_numpy() > low).any(axis=1)
    merged = visits[np.flatnonzero(np.diff(visit, prepend=-1))]
    where = np.unique(group)
    ids = merged.subject[where]
    if differ.any() and (time is None or recipe.duplicates in (None, "refuse")):
        raise _duplicates_error(ids[differ], time, visits.covariates)
    values[merged.row[where]] = np.where(differ[:, None], cells.mean().to_numpy(), low)
    if not differ.all():
        notes.append(
            f"Merged the rows of {count((~differ).sum(), 'duplicate visit')} whose measures "
            f"agree ({named(ids[~differ])})."
        )
    agreed, conflicts = coalesce(copies.covariates, group)
    if conflicts.size:
        notes.append(
            f"The rows of {count(conflicts.any(axis=1).sum(), 'duplicate visit')} "
            f"({named(ids[conflicts.any(axis=1)])}) conflict in {listing(conflicts)}. "
            "Those cells count as missing."
        )
    covariates = pd.concat([merged.covariates.drop(index=where), agreed]).sort_index()
    merged = replace(merged, covariates=covariates)
    if recipe.duplicates == "drop":
        faulty = np.isin(np.arange(len(merged.row)), where[differ])
        return merged.without(faulty, "duplicate rows whose measures differ", notes)
    if differ.any():
        notes.append(
            f"Averaged the rows of {count(differ.sum(), 'duplicate visit')} ({named(ids[differ])})."
        )
    return merged


def _duplicates_error(ids: np.ndarray, time: str | None, covariates: pd.DataFrame) -> InputError:
    eye = " If they are two eyes, give --subject ID+eye." if matching("eye", covariates) else ""
    if time is None:
        return InputError(
            f"There are several rows for {count(len(ids), 'subject')} ({named(ids)}), but no age, "
            f"time or date to order them. Name its column with --time.{eye}"
        )
    return InputError(
        f"Found {count(len(ids), 'duplicate visit')} ({named(ids)}): rows with the same subject "
        f"and '{time}' whose measures differ. Remove the extra rows, choose a finer --time, or "
        f"give --duplicates mean or --duplicates drop.{eye}"
    )
