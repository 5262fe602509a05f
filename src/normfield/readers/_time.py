"""When each visit was: an age, another number, or a date."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from normfield._errors import InputError, listing
from normfield.readers._cells import label, number, recode
from normfield.readers._columns import (
    AGE_NAMES,
    KEY,
    SESSION_NAMES,
    SUBJECT,
    bare,
    find,
    first_matching,
    is_age,
    matching,
    require,
)
from normfield.readers._dates import as_days, as_iso, looks_like_date
from normfield.readers._notes import add_note
from normfield.readers._recipe import Recipe
from normfield.readers._sessions import doubtful_hyphen, position, session_key, years_since_baseline
from normfield.readers._table import Table, with_columns

_PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}
_ELAPSED_NAMES = (
    r"(visit|followup)?(time|years?|months?|weeks?|days?)"
    r"((since|from)[a-z]+|to(visit|scan|mri|exam|followup)|bl)?"
    r"|time(in)?(years|months|weeks|days)|t",
    r"(mri?|scan|visit)delay|(elapsed|interval)(time|years|months|weeks|days)?"
    r"|(time|years|months|weeks|days)elapsed",
)
DATE_NAMES = (
    r"date",
    r"(scan|visit|exam|mri|acq|acquisition|session|test|study|interview)date(time)?|acqtime"
    r"|dateof(scan|visit|exam)|datetime",
)
_OLDEST = 120
_ADVANCING = 0.9  # The share of follow-up visits that a column must tell apart to be the time.


@dataclass(frozen=True)
class Timing:
    """The time of each row.

    Attributes:
        written: (rows,) Numbers as the file has them, or days since the subject's first visit.
        column: Where it came from; None if the data have no time, which is then 0.
        unit: What the column held, if known: a key of ``_PER_YEAR``, or ``dates``.
    """

    written: np.ndarray
    column: str | None = None
    unit: str | None = None

    @property
    def scale(self) -> float:
        """What to divide by, to have years where the unit is known."""
        return _PER_YEAR["days" if self.unit == "dates" else self.unit or "years"]

    def describe(self, time: np.ndarray) -> str:
        """The column, its conversion and the range of the final times."""
        if self.column is None:
            return "none"
        meaning = {None: "", "years": "", "dates": ", as years since the subject's first visit"}
        converted = meaning.get(self.unit, f", from {self.unit} to years")
        span = f"{time.min():.4g} to {time.max():.4g}"
        return f"{self.column}{converted} ({span})"


def time_columns(frame: pd.DataFrame, recipe: Recipe) -> list[str]:
    """The columns that may tell a subject's visits apart, but for sessions."""
    asked = [column] if recipe.time and (column := find(recipe.time, frame)) else []
    usual = [column for kind in _candidates(frame, recipe)[:-1] for column in kind]
    return list(dict.fromkeys(asked + usual))


def choose_time(frame: pd.DataFrame, recipe: Recipe) -> str | None:
    """The column asked for, or else an age, elapsed time, date or session that advances."""
    if recipe.time:
        return require(recipe.time, frame, "--time")
    ages, elapsed, *_ = candidates = _candidates(frame, recipe)
    kinds = [kind for kind in candidates if kind]
    subjects = frame[KEY].nunique()
    steps = {c: len(frame[[KEY, c]].drop_duplicates()) - subjects for kind in kinds for c in kind}
    if len(ages) == len(elapsed) == 1 and steps[elapsed[0]] > steps[ages[0]]:
        age, since = frame[ages[0]], frame[elapsed[0]]
        whole_years = pd.api.types.is_numeric_dtype(age) and (age.dropna() % 1 == 0).all()
        if whole_years and since[age.notna()].notna().all():
            steps[ages[0]] = -1  # However seldom they tie, the elapsed time has the true gaps.
    for kind in kinds:
        advancing = [c for c in kind if steps[c] >= _ADVANCING * max(steps.values())]
        if len(advancing) > 1:
            raise InputError(f"The time may be {listing(advancing)}. Choose one with --time.")
        if advancing and kind is not kinds[0]:
            add_note(
                f"'{kinds[0][0]}' does not tell all of a subject's visits apart, so the time is "
                f"'{advancing[0]}'. Choose another with --time."
            )
        if advancing:
            return advancing[0]
    if recipe.typed("time_unit"):
        raise InputError("--time-unit needs a time column, and none was found. Give --time.")
    return None


def _candidates(frame: pd.DataFrame, recipe: Recipe) -> list[list[str]]:
    """The columns named like ages, elapsed times, dates and sessions, that hold such."""

    sessions = matching("|".join(SESSION_NAMES), frame)

    def usable(name: str) -> bool:
        cells = [label(cell) for cell in frame[name].dropna().head(20)]
        times = [c for c in cells if looks_like_date(c) or number(session_key(c)) is not None]
        if len(times) > len(cells) / 2:
            return True
        return name in sessions and _from_labels(frame[name], recipe) is not None

    kinds = (AGE_NAMES, _ELAPSED_NAMES, DATE_NAMES, SESSION_NAMES)
    named = matching("|".join(pattern for kind in kinds for pattern in kind), frame)
    return [first_matching(kind, filter(usable, named)) for kind in kinds]


def elapsed_columns(frame: pd.DataFrame) -> list[str]:
    """The columns of numbers that are named like a time since baseline."""
    return first_matching(_ELAPSED_NAMES, frame.select_dtypes("number"))


def holds_dates(column: pd.Series, unit: str | None) -> bool:
    """Whether a column is of dates: as text, or as 20240201 or 45323 under a date's name."""
    cells = [label(cell) for cell in column.dropna().head(100)]
    if pd.api.types.is_numeric_dtype(column):
        dated = unit == "dates" or bool(first_matching(DATE_NAMES, [str(column.name)]))
        return (
            dated
            and bool(cells)
            and all(re.fullmatch(r"\d{8}|\d{5}(\.\d+)?", cell) for cell in cells)
        )
    return sum(map(looks_like_date, cells)) > len(cells) / 2


def with_iso_dates(table: Table, recipe: Recipe) -> tuple[Table, set[str]]:
    """Spell a table's dates alike, so that they match another's, and give the orders met.

    A column in doubt is left as it is, to be refused only if it is used.
    """
    spelt = {}
    orders: set[str] = set()
    for name in time_columns(table.frame, recipe):
        unit = recipe.time_unit if name == find(recipe.time or "", table.frame) else None
        if holds_dates(table.frame[name], unit):
            with suppress(InputError):
                days, order = as_days(table.frame[name], recipe.date_order)
                spelt[name] = as_iso(days)
                orders.update(filter(None, [order]))
    return table.holding(with_columns(table.frame, spelt)), orders


def timing(frame: pd.DataFrame, name: str | None, recipe: Recipe) -> Timing:
    """Each row's time, and its kind, which for a model with a time must be that of its fit."""
    as_fitted = recipe.is_of_model and recipe.time is not None
    if name is None:
        return Timing(np.zeros(len(frame)))
    column, unit = frame[name], recipe.time_unit
    if holds_dates(column, unit):
        if as_fitted and unit is None:
            raise InputError(
                f"The column '{name}' holds dates, but the model was fitted on numbers. If those "
                "were years since each subject's first visit, give --time-unit dates."
            )
        if unit not in (None, "dates"):
            raise InputError(f"The column '{name}' holds dates, not {unit}. Drop --time-unit.")
        days, _ = as_days(column, recipe.date_order)
        first = pd.Series(days).groupby(frame[KEY].to_numpy()).transform("min").to_numpy()
        return Timing(days - first, name, "dates")
    if unit == "dates":
        raise InputError(
            f"The column '{name}' should hold dates, such as 2024-02-01. "
            "If it holds the time since each subject's first visit, give its --time-unit."
        )
    if not (as_fitted or recipe.visit_order):
        _refuse_doubtful(column, unit)
    if labelled := _from_labels(column, recipe):
        values, own_unit = labelled
        if own_unit == unit or not (as_fitted or unit):
            if own_unit is None:
                _doubt_unit(name, values)
            else:
                _tell_labels(column, values)
            return Timing(values, name, own_unit)
    values = _as_numbers(column, frame[SUBJECT])
    if unit is None:
        _doubt_unit(name, values)
    return Timing(values, name, unit)


def _refuse_doubtful(column: pd.Series, unit: str | None) -> None:
    """Refuse cells that would put visits out of order if they were taken as plain numbers."""
    is_dated = unit is None and first_matching(DATE_NAMES, [str(column.name)])
    if pd.api.types.is_numeric_dtype(column) and not is_dated:
        return
    cells = [label(cell) for cell in column.dropna().unique()]
    if is_dated and cells and all(re.fullmatch(r"\d{5,8}", cell) for cell in cells):
        raise InputError(
            f"The column '{column.name}' holds numbers such as '{cells[0]}', which may be dates "
            "without marks between day, month and year. Write them as 2024-02-01. If they are "
            "counts of time, give their --time-unit."
        )
    if cell := doubtful_hyphen(cells):
        raise InputError(
            f"In the column '{column.name}', the hyphen of '{cell}' may be a minus sign. Write "
            "a time before the baseline as 'day -7' or '-7', and any other without a hyphen."
        )


def _tell_labels(column: pd.Series, years: np.ndarray) -> None:
    times = pd.Series(years).groupby(column.to_numpy()).first().sort_values()
    shown = [f"'{name}' is {time:.3g}" for name, time in times.items()]
    add_note(
        f"The labels in '{column.name}' were read as years since the baseline: "
        f"{', '.join(shown[:8])}{' and so on' * (len(shown) > 8)}."
    )


def _from_labels(column: pd.Series, recipe: Recipe) -> tuple[np.ndarray, str | None] | None:
    """Times and their unit, if all cells are in --visit-order or are labels such as ``m06``."""
    is_reordered = recipe.visit_order and first_matching(SESSION_NAMES, [str(column.name)])
    if pd.api.types.is_numeric_dtype(column) and not is_reordered:
        return None
    keys = recode(column, session_key)
    labels = set(keys) - {None}
    places = {key: position(key, recipe.visit_order) for key in labels if recipe.visit_order}
    if places and all(places.values()):
        return recode(keys, {key: at.rank[1] for key, at in places.items() if at}.get, float), None
    years = {key: years_since_baseline(key) for key in labels}
    if None not in years.values() and (any(years.values()) or recipe.time_unit == "years"):
        return recode(keys, years.get, float), "years"
    return None


def _as_numbers(column: pd.Series, subject: pd.Series) -> np.ndarray:
    """Numbers, or those of session labels such as ``ses-02``."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float)
    parsed = recode(column, lambda cell: number(session_key(cell)))
    if (strays := column.notna() & np.array([value is None for value in parsed])).any():
        raise InputError(
            f"The time column '{column.name}' holds '{column[strays].iloc[0]}' (subject "
            f"'{subject[strays].iloc[0]}'), which is not a number or a date. Correct it, or name "
            "a column of ages or dates with --time. For labels of visits, give --visit-order."
        )
    return parsed.astype(float)


def _doubt_unit(name: str, values: np.ndarray) -> None:
    if is_age(name) and ((values > _OLDEST) & (values != 999)).any():
        unit = "days" if np.nanmax(values) > 12 * _OLDEST else "months"
        add_note(
            f"'{name}' reaches {np.nanmax(values):g}, too old for years. "
            f"If it is in {unit}, give --time-unit {unit}."
        )
    elif re.fullmatch("|".join(SESSION_NAMES), bare(name)) and len(set(values)) > 1:
        add_note(
            f"The time is the number in '{name}', so all gaps between visits count alike. "
            "An age or a date for each visit is better."
        )
