"""``normfield curves``."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from normfield._errors import InputError, count, suggestion
from normfield._messages import log, note
from normfield._process import one_blas_thread
from normfield.api._files import OneFile
from normfield.api._model import Model, as_model, model_paths
from normfield.api._people import (
    Table,
    load_people,
    read_people,
    region_named,
    require_normative,
    settings_by_name,
    standard_people,
)
from normfield.cohort import Cohort, chunks
from normfield.inputs import for_scoring
from normfield.models import warn_unconverged
from normfield.output import FORMATS, SavedModel
from normfield.readers import find, is_age
from normfield.report.gather import axis_of
from normfield.validation import visit_flags

_FIGURES = ("pdf", "png", "svg")
_MOST_ROWS = 20_000_000


@one_blas_thread()
def curves(
    model: Model | str | os.PathLike,
    grid: Table | None = None,
    *,
    out: str | os.PathLike | None = None,
    figure: str | os.PathLike | bool = True,
    centiles: Iterable[float] = (2.5, 10, 25, 50, 75, 90, 97.5),
    regions: str | Iterable[str] = (),
    at: Mapping[str, Any] | None = None,
    gap: float | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """The centiles that a normative model expects, for people who have not been measured.

    Args:
        model: A ``Model``, or its file.
        grid: A path or data frame with a row of covariates for each point of the curves. By
            default, the fitted ages for each sex.
        out: A ``.csv`` or ``.parquet`` file for the table.
        figure: A ``.pdf``, ``.png`` or ``.svg`` file to draw the curves in. True draws a PDF
            beside ``out``, if there is one, and False draws nothing.
        centiles: The centiles to give, as percentages.
        regions: Names or patterns of the regions to give; by default, all.
        at: One value for every row: of a covariate, of ``site``, or, with ``gap``, a region's
            present value.
        gap: Give the range at a next visit this much later, in the units of the model's time.
            Present values come from ``at`` or from the region columns of ``grid``.
        **reading: Options of [`read`][normfield.read], where ``grid`` differs from the fitted
            tables.

    Returns:
        A row for each point and region: the covariates, ``region``, ``expected``,
            ``expected_sd``, a column such as ``centile_2.5`` for each centile, and ``flags``. For
            a next visit, ``gap``, ``present``, ``forecast`` and ``forecast_sd`` replace
            ``expected`` and ``expected_sd``.

    Examples:
        >>> chart = normfield.curves("model.nc", regions="Left hippocampus")
        >>> woman = {"age": 70, "sex": "F", "Left hippocampus": 3600}
        >>> in_two_years = normfield.curves("model.nc", at=woman, gap=2)
        >>> in_two_years["age"].tolist()
        [72.0]
    """
    saved = as_model(model)
    require_normative(saved, "'curves'")
    levels, places = _checked_centiles(centiles), locations(saved, regions, "--regions")
    inputs = model_paths(model) + ([Path(grid)] if isinstance(grid, str | os.PathLike) else [])
    table_file = None if out is None else OneFile(out, "--out", FORMATS, "curves", inputs)
    beside = Path(out).with_suffix(".pdf") if out is not None and figure else None
    picture = beside if isinstance(figure, bool) else figure
    figure_file = OneFile(picture, "--figure", _FIGURES, "curves", inputs) if picture else None

    people, labels = _people(saved, grid, at, gap, reading)
    if gap is not None:
        people = _with_next_visit(saved, people, gap)
    if len(people.subjects) * len(places) > _MOST_ROWS:
        rows = count(len(people.subjects) * len(places), "row")
        raise InputError(f"The table would have {rows}. Choose --regions, or a smaller grid.")
    warn_unconverged(saved.fitted)
    table = _table(saved, people, labels, places, levels, gap)
    if table_file:
        table_file.write_table(table)
    if figure_file:
        from normfield.report import save_curves

        with figure_file.path() as path:
            save_curves(table, axis_of(saved), [*saved.columns, "site"], path)
    return table


def locations(model: SavedModel, wanted: str | Iterable[str], flag: str) -> np.ndarray:
    """The positions of regions, given by column name, plain name or pattern; by default, all."""
    names = model.space.names
    if not (wanted := [wanted] if isinstance(wanted, str) else list(wanted)):
        return np.arange(len(names))
    picked = set()
    for text in wanted:
        named = region_named(model, text)
        matches = [named] if named else [name for name in names if fnmatchcase(name, text)]
        if not matches:
            raise InputError(f"{flag}: the model has no region '{text}'. {suggestion(text, names)}")
        picked.update(matches)
    return np.flatnonzero([name in picked for name in names])


def _checked_centiles(centiles: Iterable[float]) -> list[float]:
    given = list(centiles) if isinstance(centiles, Iterable) else [centiles]
    numbers = pd.to_numeric(pd.Series(given, dtype=object), errors="coerce").to_numpy(float)
    if not len(numbers) or not ((numbers > 0) & (numbers < 100)).all():
        shown = ",".join(map(str, given))
        raise InputError(f"--centiles takes percentages above 0 and below 100; got '{shown}'.")
    return np.unique(numbers).tolist()


def _people(
    model: SavedModel,
    grid: Table | None,
    at: Mapping[str, Any] | None,
    gap: float | None,
    reading: Mapping[str, Any],
) -> tuple[Cohort, pd.DataFrame]:
    """The people of the grid, and a row for each of the user's own columns that name them."""
    fixed, present = settings_by_name(model, at)
    if present and gap is None:
        raise InputError("--at gives a region's present value, which has no use without --gap.")
    if grid is None:
        people = standard_people(model, fixed)
        values = np.array([present.get(name, np.nan) for name in model.space.names])
        return replace(people, values=np.tile(values, (len(people), 1))), pd.DataFrame()
    frame, recipe = load_people(model, grid, reading, one_each=gap is None)
    for name, value in (fixed | present).items():
        column = recipe.site if name == "site" and recipe.site else name
        if (clash := find(column, frame)) is not None:
            raise InputError(f"--at sets '{clash}', which the grid has too. Keep one of them.")
        frame[column] = value
    if gap is None:
        people, rows, _ = read_people(model, frame, recipe)
        others = [c for c in rows if c != recipe.subject and not find(c, model.space.names)]
        return people, rows[others].reset_index(drop=True)
    absent = [name for name in model.space.names if find(name, frame) is None]
    if len(absent) == len(model.space):
        raise _no_present_values()
    frame = frame.join(pd.DataFrame(np.nan, frame.index, absent))
    people = for_scoring(replace(model, recipe=recipe), [frame], {}).cohort
    return people, pd.DataFrame({"subject": people.subjects})


def _no_present_values() -> InputError:
    return InputError(
        "--gap needs a present value to start from. Give --at REGION=VALUE, or a grid with a "
        "column for each region that was measured."
    )


def _with_next_visit(model: SavedModel, people: Cohort, gap: float) -> Cohort:
    """Add a visit with no measurements, ``gap`` after each person's last."""
    if not 0 < gap < np.inf:
        raise InputError(f"--gap must be a positive number; got {gap}.")
    if np.isnan(people.values).all():
        raise _no_present_values()
    rows = np.sort(np.concatenate([np.arange(len(people)), people.last_rows]))
    longer = people.take(rows)
    later = gap * longer.is_last
    ageing = [
        column
        for column in longer.covariates.select_dtypes("number")
        if column in model.columns and (column == model.recipe.time or is_age(column))
    ]
    if ageing and model.recipe.time not in ageing and model.recipe.time_unit is None:
        log.warning(f"'{ageing[0]}' grows by the gap too, as if it had the units of the time.")
    return replace(
        longer,
        values=np.where(longer.is_last[:, None], np.nan, longer.values),
        time=longer.time + later,
        covariates=longer.covariates.assign(**{c: longer.covariates[c] + later for c in ageing}),
    )


def _table(
    model: SavedModel,
    people: Cohort,
    labels: pd.DataFrame,
    places: np.ndarray,
    centiles: Sequence[float],
    gap: float | None,
) -> pd.DataFrame:
    """The distribution at each person's last visit, a row for each region."""
    last = people.take(people.is_last)
    flagged, doubts = visit_flags(people, model.profile)
    note(doubts)
    keys = last.covariates[list(model.columns)].assign(
        **({} if last.site is None else {"site": last.site})
    )
    keys = pd.concat([labels[[c for c in labels if not find(c, keys)]], keys], axis=1)
    pieces = [_arrays(model, people.take(rows), centiles, gap) for rows in chunks(people)]
    columns = {
        "region": np.tile(np.array(model.space.names, dtype=object)[places], len(last)),
        **{n: np.vstack([piece[n][:, places] for piece in pieces]).ravel() for n in pieces[0]},
        "flags": pd.Series(flagged[people.is_last].repeat(len(places))).replace("", np.nan),
    }
    keys = keys.drop(columns=list(columns), errors="ignore")
    table = keys.loc[keys.index.repeat(len(places))].reset_index(drop=True).assign(**columns)
    return table if gap is None else table.dropna(subset="present", ignore_index=True)


def _arrays(
    model: SavedModel, people: Cohort, centiles: Sequence[float], gap: float | None
) -> dict[str, np.ndarray]:
    """(people, regions) The numeric columns of the table."""
    prediction = model.fitted.predict(people)
    distribution, mean = (
        (prediction.population, "expected") if gap is None else (prediction.change, "forecast")
    )
    if distribution is None:
        raise InputError(
            "This model was fitted to one visit of each subject, so it knows nothing of change. "
            "Drop --gap, or fit it to repeated visits."
        )
    arrays = {name: prediction.cells[name] for name in (mean, f"{mean}_sd")}
    if gap is not None:
        present = pd.DataFrame(people.values).groupby(people.subject_index).ffill().to_numpy()
        arrays = {"gap": np.full(present.shape, float(gap)), "present": present} | arrays
    arrays |= {f"centile_{c:g}": distribution.quantile(ndtri(c / 100)) for c in centiles}
    return {name: array[people.is_last] for name, array in arrays.items()}
