"""Visits that lie outside what a model was fitted on: in age, say, or in units."""

from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np
import pandas as pd

from normfield._errors import count, listing
from normfield.cohort import Cohort
from normfield.readers._notes import named

_MOST_LOCATIONS = 1_000  # An image's units show in a sample of its voxels.
_FAR, _GROSS = 4.0, 50.0  # How many times beyond a location's usual values a cell lies.
_WIDEST = 20.0  # The ratio of the 95th centile to the 5th, beyond which values come near 0.
_MANY = 0.45  # The share of a visit's cells that must be far: one hemisphere is enough.
_UNITS = {"months": 12.0, "days": 365.25}


def profile(cohort: Cohort, columns: Sequence[str]) -> dict[str, Any]:
    """What ``flags`` needs to know of the fitted visits, as JSON values.

    Bounds are rounded outwards, so that they are no subject's own values.

    Args:
        columns: The covariates that the model uses. The time is profiled in any case.
    """
    numbers = cohort.covariates[list(columns)].select_dtypes("number")
    ranges = {name: _range(numbers[name].to_numpy(float)) for name in numbers}
    timed = any(np.array_equal(numbers[name], cohort.time) for name in numbers)
    step = -(-len(cohort.space) // _MOST_LOCATIONS)
    cells = pd.DataFrame(cohort.values[:, ::step])
    low, high = cells.quantile(0.05), cells.abs().quantile(0.95)
    # Where the fitted values reach 0 or nearly so, a small one says nothing of its units.
    low = low.where((cells.min() > 0) & (low > high / _WIDEST), 0)
    return {
        "ranges": ranges,
        "time": None if timed or np.ptp(cohort.time) == 0 else _range(cohort.time),
        "step": step,
        "low": [_rounded(v, ROUND_FLOOR, 2) for v in low],
        "high": [_rounded(v, ROUND_CEILING, 2) for v in high.fillna(0)],
    }


def flags(cohort: Cohort, profile: Mapping[str, Any]) -> tuple[np.ndarray, tuple[str, ...]]:
    """(visits,) Each visit's flags, joined by ``;``, and a sentence on each kind raised.

    The flags are ``COLUMN_out_of_range``, ``COLUMN_units`` and ``measure_units``. A visit's flags
    do not depend on the other visits.
    """
    series = {name: cohort.covariates[name].to_numpy(float) for name in _numeric(cohort, profile)}
    ranges = dict(profile["ranges"])
    if profile["time"]:
        name = "time" if "time" not in ranges else "visit_time"
        series[name], ranges[name] = cohort.time, profile["time"]
    raised = [flag for name in series for flag in _outside(name, series[name], *ranges[name])]
    raised.append(_other_units(cohort, profile))
    text, notes = np.full(len(cohort), "", dtype=object), []
    for flag, visits, sentence in raised:
        if visits.any():
            text[visits] = [f"{old};{flag}" if old else flag for old in text[visits]]
            who = f"{count(visits.sum(), 'visit')} ({named(cohort.subject[visits])})"
            notes.append(f"Flagged {flag} for {who}: {sentence}")
    return text.astype(str), tuple(notes)


def _numeric(cohort: Cohort, profile: Mapping[str, Any]) -> list[str]:
    return [name for name in profile["ranges"] if name in cohort.covariates.select_dtypes("number")]


def _range(values: np.ndarray) -> list[float]:
    low, high = np.nanmin(values), np.nanmax(values)
    # Three digits, and more for a narrow range of large numbers, such as calendar years.
    size = max(abs(low), abs(high))
    digits = max(3, int(np.log10(size / (high - low))) + 3) if high > low else 3
    return [_rounded(low, ROUND_FLOOR, digits), _rounded(high, ROUND_CEILING, digits)]


def _rounded(value: float, direction: str, digits: int) -> float:
    return float(Context(digits, direction).create_decimal(repr(float(value))))


def _outside(
    name: str, values: np.ndarray, low: float, high: float
) -> list[tuple[str, np.ndarray, str]]:
    """The visits beyond a covariate's range, and those that a change of unit would bring in."""
    span = f"the fitted range, {low:g} to {high:g}"
    beyond = (values < low) | (values > high)
    raised = [(f"{name}_out_of_range", beyond, f"outside {span}, scores are extrapolations.")]
    if "age" in name.lower() and low >= 0:
        guesses = {
            f"in {unit}, not years": (values > 2 * high) & _near(values / per_year, low, high)
            for unit, per_year in _UNITS.items()
        }
        guesses["in years, where the fit had months"] = (
            (high > 120) & (values < low / 2) & _near(values * 12, low, high)
        )
        fix = "Convert it, or for the time column give --time-unit."
        seen = np.zeros(len(values), dtype=bool)
        for guess, visits in guesses.items():
            raised.append((f"{name}_units", visits & ~seen, f"'{name}' may be {guess}. {fix}"))
            seen = seen | visits
    return raised


def _near(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return (values >= low / 2) & (values <= 2 * high)


def _other_units(cohort: Cohort, profile: Mapping[str, Any]) -> tuple[str, np.ndarray, str]:
    """The visits with many cells far from the fit's, or with any cell grossly so."""
    size = np.abs(cohort.values[:, :: profile["step"]])
    low, high = np.array(profile["low"]), np.array(profile["high"])

    def beyond(times: float) -> np.ndarray:
        return ((size > times * high) & (high > 0)) | ((size > 0) & (size < low / times))

    far = beyond(_FAR)
    visits = far.sum(axis=1) > _MANY * (size > 0).sum(axis=1)
    if profile["step"] == 1 and cohort.space.grid is None:  # A voxel may well be near 0.
        visits |= beyond(_GROSS).any(axis=1)
    names = np.array(cohort.space.names[:: profile["step"]])[far[visits].any(axis=0)]
    sentence = (
        f"values of {listing(names, 3)} are many times larger or smaller than in the fit. "
        "Check their units."
    )
    return "measure_units", visits, sentence
