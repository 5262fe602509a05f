"""Centile curves: what a model expects of imaginary subjects along one covariate."""

import re

import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.output import SavedModel
from normfield.report.page import Curves, level_name, positions

_POINTS, _POINTS_FOR_IMAGES = 31, 9
_MOST_LEVELS = 3


def curves(model: SavedModel, cohort: Cohort) -> Curves | None:
    """The population around this cohort; None if no covariate runs along a scale."""
    used = cohort.covariates[list(model.columns)]
    elapsed = model.name == "shreve"
    axis = None if elapsed else _axis(used, model)
    if axis is None and model.name not in ("shreve", "stgp"):  # only these follow time itself
        return None
    low, high = _span(positions(cohort, axis, elapsed), model.profile["ranges"].get(axis))
    if low == high:
        return None
    grid = np.linspace(low, high, _POINTS if len(cohort.space) < 5000 else _POINTS_FOR_IMAGES)
    by = next((c for c in used if c != axis and 1 < used[c].nunique() <= _MOST_LEVELS), None)
    levels = sorted(used[by].unique()) if by else [None]
    typical = {column: _typical(cohort.covariates[column]) for column in cohort.covariates}
    people = [
        _people(cohort, typical | ({by: v} if by else {}), axis, grid, elapsed) for v in levels
    ]
    cells = [model.fitted.predict(imagined).cells for imagined in people]
    held = {column: typical[column] for column in used if column not in (axis, by)}
    held |= {} if people[0].site is None else {"site": people[0].site[0]}
    return Curves(
        axis=axis,
        elapsed=elapsed,
        label=axis or ("time since the first visit" if elapsed else "time"),
        grid=grid,
        by=by,
        levels=tuple(map(level_name, levels)),
        mean=np.array([one["expected"] for one in cells]),
        sd=np.array([one["expected_sd"] for one in cells]),
        held=tuple(f"{column} = {level_name(value)}" for column, value in held.items()),
    )


def _span(x: np.ndarray, fitted: list[float] | None) -> tuple[float, float]:
    """The cohort's range; with the fitted one, where a few subjects give too short a chart."""
    if fitted is None or np.ptp(x) > np.ptp(fitted) / 2:
        return x.min(), x.max()
    return min(x.min(), fitted[0]), max(x.max(), fitted[1])


def _axis(used: pd.DataFrame, model: SavedModel) -> str | None:
    """Age if the model has it; or else its first covariate with many values."""
    codes = [
        *re.findall(r"C\(\s*`?([^`,)]*[^`,) ])", model.request.formula or ""),
        model.options.get("shared"),
    ]
    numeric = [column for column in used.select_dtypes("number") if column not in codes]
    ages = [c for c in numeric if re.search(r"(?<![a-z])age", c.lower())]
    return next(iter(ages + [c for c in numeric if used[c].nunique() > 10]), None)


def _typical(column: pd.Series) -> object:
    """A value that occurs: the lower median of numbers, and otherwise the commonest."""
    if not column.notna().any():
        return np.nan
    if column.dtype.kind in "fiu":
        return float(column.quantile(0.5, interpolation="lower"))
    return column.mode().iloc[0]


def _people(
    cohort: Cohort, values: dict, axis: str | None, grid: np.ndarray, elapsed: bool
) -> Cohort:
    """A subject at each point of the grid; or, for elapsed time, one who is seen at them all."""
    count = len(grid)
    covariates = pd.DataFrame(values, index=range(count))
    time = grid
    if axis is not None:
        covariates[axis] = grid
        if not np.array_equal(cohort.time, cohort.covariates[axis]):
            time = np.full(count, np.median(cohort.time[cohort.first_rows]))
    return Cohort(
        values=np.tile(np.ma.masked_invalid(cohort.values).mean(axis=0).filled(np.nan), (count, 1)),
        subject=np.array([f"{0 if elapsed else k:03d}" for k in range(count)]),
        time=time,
        covariates=covariates,
        space=cohort.space,
        site=None if cohort.site is None else np.full(count, _typical(pd.Series(cohort.site))),
    )
