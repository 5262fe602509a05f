"""Centile curves: what a model expects of imaginary subjects along one covariate."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.output import SavedModel
from normfield.report._centiles import KNOTS, Curves, level_name, positions

_POINTS, _POINTS_FOR_IMAGES = 31, 9
_MOST_LEVELS = 3


def curves(model: SavedModel, cohort: Cohort) -> Curves | None:
    """The population around this cohort; None if no covariate runs along a scale."""
    used = cohort.covariates[list(model.columns)]
    elapsed = model.name == "shreve"
    axis = None if elapsed else axis_of(model)
    if axis is None and model.name not in ("shreve", "stgp"):  # only these follow time itself
        return None
    low, high = _span(positions(cohort, axis, elapsed), model.profile["ranges"].get(axis))
    if low == high:
        return None
    grid = np.linspace(low, high, _POINTS if len(cohort.space) < 5000 else _POINTS_FOR_IMAGES)
    by = next((c for c in used if c != axis and _splits(used[c], len(cohort.subjects))), None)
    levels = sorted(used[by].unique()) if by else [None]
    typical = typical_covariates(cohort)
    people = [
        _people(cohort, typical | ({by: v} if by else {}), axis, grid, elapsed) for v in levels
    ]
    quantiles = []
    for imagined in people:
        if (population := model.fitted.predict(imagined).population) is None:
            return None
        quantiles.append([population.quantile(z) for z in KNOTS])
    return Curves(
        axis=axis,
        elapsed=elapsed,
        label=axis or ("time since the first visit" if elapsed else "time"),
        grid=grid,
        by=by,
        levels=tuple(map(level_name, levels)),
        quantiles=np.array(quantiles),
        fixed={column: typical[column] for column in used if column not in (axis, by)},
        site=None if people[0].site is None else str(people[0].site[0]),
    )


def axis_of(model: SavedModel) -> str | None:
    """Age if the model has it; or else its first covariate that is a number and not a code."""
    codes = [
        *re.findall(r"C\(\s*`?([^`,)]*[^`,) ])", model.request.formula or ""),
        model.options.get("shared"),
    ]
    spans = {c: span for c, span in model.profile["ranges"].items() if c not in codes}
    ages = [column for column in spans if re.search(r"(?<![a-z])age", column.lower())]
    scales = [column for column, span in spans.items() if span not in ([0, 1], [1, 2], [-1, 1])]
    return next(iter(ages + scales), None)


def typical_covariates(cohort: Cohort) -> dict[str, object]:
    """For each covariate, a value that occurs: the lower median, or the commonest category."""
    return {column: _typical(values) for column, values in cohort.covariates.items()}


def _splits(column: pd.Series, subjects: int) -> bool:
    """Whether a covariate parts the subjects into a few groups."""
    return 1 < column.nunique() <= min(_MOST_LEVELS, subjects)


def _span(x: np.ndarray, fitted: list[float] | None) -> tuple[float, float]:
    """The cohort's range; with the fitted one, where a few subjects give too short a chart."""
    if fitted is None or np.ptp(x) > np.ptp(fitted) / 2:
        return x.min(), x.max()
    return min(x.min(), fitted[0]), max(x.max(), fitted[1])


def _typical(column: pd.Series) -> object:
    if not column.notna().any():
        return np.nan
    if column.dtype.kind in "fiu":
        return float(column.quantile(0.5, interpolation="lower"))
    return column.mode().iloc[0]


def _people(
    cohort: Cohort, values: Mapping, axis: str | None, grid: np.ndarray, elapsed: bool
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
