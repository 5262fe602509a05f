"""People who have covariates but no measurements, for ``curves``, ``simulate`` and the charts."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from normfield._errors import InputError, listing, suggestion
from normfield._messages import log, note
from normfield.atlas import plain_names
from normfield.cohort import Cohort
from normfield.inputs import recipe_of
from normfield.models import NORMATIVE
from normfield.output import SavedModel
from normfield.readers import (
    SEX_NAMES,
    SUBJECT_NAMES,
    Recipe,
    find,
    first_matching,
    matching,
    parts_of,
    read,
    read_table,
)
from normfield.report import level_name
from normfield.report.gather import axis_of
from normfield.space import Space

Table: TypeAlias = str | os.PathLike | pd.DataFrame

_ROW = "normfield row"  # a stand-in measurement, which also tells which row became which visit
_MOST_LEVELS = 3


class People(NamedTuple):
    """Visits whose values are all missing, the rows that they were read from, and how."""

    cohort: Cohort
    rows: pd.DataFrame
    recipe: Recipe


def require_normative(model: SavedModel, what: str) -> None:
    """Refuse a model that does not give one distribution for each set of covariates."""
    if model.name not in NORMATIVE:
        raise InputError(
            f"{what} needs a normative model ({listing(NORMATIVE)}); this one is '{model.name}'."
        )


def load_people(
    model: SavedModel, table: Table, reading: Mapping[str, Any], *, one_each: bool = False
) -> tuple[pd.DataFrame, Recipe]:
    """A table's cells with an id for every row, and the recipe that reads them.

    With ``one_each``, or if the table has no ids, each row is a person of their own.
    """
    if not isinstance(table, Table):
        raise InputError(f"A table must be a path or a DataFrame, not {type(table).__name__}.")
    recipe = recipe_of(reading, replace(model.recipe, covariates=()))
    frame = read_table(table if isinstance(table, pd.DataFrame) else os.fspath(table), recipe)

    def has(columns: str | None) -> bool:
        return bool(columns) and all(find(part, frame) for part in parts_of(columns, frame))

    if not reading.get("time") and not has(recipe.time) and recipe.time not in model.columns:
        recipe = replace(recipe, time=None, time_unit=None)
    if not one_each and (reading.get("subject") or has(recipe.subject)):
        return frame, recipe
    if not one_each and (usual := first_matching(SUBJECT_NAMES, frame)):
        return frame, replace(recipe, subject=usual[0])
    if not one_each:
        log.info("The table has no column of ids, so each row is a different person.")
    column = f"{_ROW} id" if one_each else "subject"
    ids = [f"row-{k + 1:0{len(str(len(frame)))}d}" for k in range(len(frame))]
    return frame.assign(**{column: ids}), replace(recipe, subject=column)


def read_people(model: SavedModel, frame: pd.DataFrame, recipe: Recipe) -> People:
    """Read covariates, times and sites as ``score`` would. Any measurements are ignored."""
    keys = [find(part, frame) for part in [*parts_of(recipe.subject, frame), recipe.time or ""]]
    if all(keys) and (repeated := frame.duplicated(keys).to_numpy()).any():
        raise InputError(
            f"Row {repeated.argmax() + 1} has the same {listing(map(str, keys))} as another. "
            "Give each person an id of their own, and each of their visits its own time."
        )
    # The readers need a measurement in every row. Halves are never taken for codes such as -999.
    measured = frame.assign(**{_ROW: np.arange(len(frame)) + 0.5})
    bare = Recipe(
        **{name: getattr(recipe, name) for name in ("subject", "time", "site", "time_unit")},
        **{name: getattr(recipe, name) for name in ("date_order", "visit_order", "categorical")},
        regions=(_ROW,),
        levels=recipe.levels,
    )
    reading = read(
        [measured],
        bare,
        needed=model.columns,
        space=Space((_ROW,)),
        typed=("subject", "site", "regions"),
    )
    note(reading.notes)
    cohort = reading.cohort
    rows = cohort.values[:, 0].astype(int)
    for column in model.columns:
        if (empty := cohort.covariates[column].isna().to_numpy()).any():
            numbers = listing([str(row + 1) for row in np.sort(rows[empty])])
            raise InputError(
                f"'{column}' is empty in row {numbers}. Fill it in, or remove the row."
            )
    unmeasured = np.full((len(cohort), len(model.space)), np.nan)
    site = cohort.site if model.recipe.site else None
    cohort = replace(cohort, values=unmeasured, space=model.space, site=site)
    return People(cohort, frame.iloc[rows], recipe)


def standard_people(model: SavedModel, fixed: Mapping[str, Any]) -> Cohort:
    """A person of each sex at each of the fitted ages, with the other covariates held fixed.

    ``fixed`` gives values to covariates or to ``site``. The user is told of those chosen here.
    """
    levels, ranges, axis = _levels(model), model.profile["ranges"], axis_of(model)
    few = [name for name in model.columns if 1 < len(levels.get(name, ())) <= _MOST_LEVELS]
    by = next(iter([*matching(SEX_NAMES, few), *few]), None)
    choices: dict[str, Sequence[Any]] = {}
    chosen = []
    for name in dict.fromkeys([*model.columns, *["site"] * bool(model.recipe.site)]):
        if name in fixed:
            choices[name] = [_value(name, fixed[name], levels.get(name, ()), name in ranges)]
        elif name in (axis, by):
            choices[name] = levels[name] if name == by else _steps(*ranges[name])
        else:
            choices[name] = levels.get(name) or [float(f"{np.mean(ranges[name]):.4g}")]
            # The last site is the one that ``adapt`` added, if it added any.
            choices[name] = choices[name][-1:] if name == "site" else choices[name][:1]
            chosen.append(f"{name}={level_name(choices[name][0])}")
    if chosen:
        log.warning(f"These curves are for {', '.join(chosen)}. Choose other values with --at.")
    order = sorted(choices, key=lambda name: name == axis)
    grid = pd.DataFrame(list(product(*(choices[name] for name in order))), columns=order)
    start = (model.profile["time"] or [0.0])[0]
    return Cohort(
        values=np.full((len(grid), len(model.space)), np.nan),
        subject=np.array([f"point {k + 1}" for k in range(len(grid))]),
        time=np.array(grid.get(model.recipe.time, np.full(len(grid), start)), dtype=float),
        covariates=grid,
        space=model.space,
        site=grid["site"].to_numpy(str) if model.recipe.site else None,
    )


def settings_by_name(
    model: SavedModel, at: Mapping[str, Any] | None
) -> tuple[dict[str, Any], dict[str, float]]:
    """``--at`` under the model's own names: the covariates and ``site``, and the regions."""
    names = {model.recipe.site: "site", "site": "site"} if model.recipe.site else {}
    names |= {column: column for column in model.columns}
    covariates, regions = {}, {}
    for given, value in (at or {}).items():
        if (name := find(given, names)) is not None:
            covariates[names[name]] = value
        elif (name := region_named(model, given)) is not None:
            regions[name] = _number(name, value)
        else:
            hint = suggestion(given, [*names, *model.space.names])
            raise InputError(f"--at: the model has no covariate or region '{given}'. {hint}")
    return covariates, regions


def region_named(model: SavedModel, text: str) -> str | None:
    """The model's region that has this column name, in any spelling, or this plain name."""
    plain = dict(zip(plain_names(model.space.names), model.space.names, strict=True))
    return find(text, model.space.names) or plain.get(find(text, plain) or "")


def _levels(model: SavedModel) -> dict[str, Sequence[Any]]:
    """The values of each category and of ``site``; also of numbers that are codes, as 0 and 1."""
    codes = {c: span for c, span in model.profile["ranges"].items() if span in ([0, 1], [1, 2])}
    codes.pop(axis_of(model), None)
    sites = model.fitted.sites()
    return codes | model.fitted.levels() | ({"site": sites} if sites else {})


def _value(name: str, value: Any, levels: Sequence[Any], is_number: bool) -> Any:
    """A number, or a category in the model's spelling. The model refuses one that is unknown."""
    if is_number:
        return _number(name, value)
    text = level_name(value)
    return {level.casefold(): level for level in levels}.get(text.casefold(), text)


def _number(name: str, value: Any) -> float:
    number = pd.to_numeric(value, errors="coerce") if np.isscalar(value) else np.nan
    if not np.isfinite(number):
        raise InputError(f"--at: '{name}' must be one number; got '{value}'.")
    return float(number)


def _steps(low: float, high: float) -> list[float]:
    """Between 12 and 120 round numbers inside a range: whole years, for most ranges of age."""
    if low == high:
        return [low]
    digits = -int(np.floor(np.log10((high - low) / 12)))
    first, last = np.ceil(round(low * 10**digits, 6)), np.floor(round(high * 10**digits, 6))
    return (np.arange(first, last + 1) / 10**digits).round(max(digits, 0)).tolist()
