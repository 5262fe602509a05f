"""Brain maps and centile charts, drawn on the user's own matplotlib axes."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from normfield._errors import InputError, listing
from normfield._process import one_blas_thread
from normfield.api._curves import locations
from normfield.api._model import Model, as_model
from normfield.api._people import require_normative, settings_by_name, standard_people
from normfield.atlas import measure_of, plain_names
from normfield.cohort import chunks
from normfield.inputs import Tables, for_scoring
from normfield.report import COLOURS, draw_centiles, draw_map_on, draw_visits, locations_of
from normfield.report.gather import axis_of, curves, typical_covariates
from normfield.space import Space

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

_FEW_SUBJECTS = 5  # so few are drawn boldly


def plot_map(
    values: Mapping[str, float] | pd.Series | ArrayLike,
    space: Space | None = None,
    *,
    ax: "Axes | None" = None,
    limits: tuple[float, float] | None = None,
    cmap: "str | Colormap | None" = None,
    label: str = "",
    colorbar: bool = True,
) -> "Axes":
    """Draw one value for each region on the brain, as the report does.

    Args:
        values: A series or dict by region name; or, with ``space``, an array in its order.
            A region with no value is grey.
        space: A model's or cohort's ``space``. It is needed for voxels and other coordinates,
            and not for the names of a FreeSurfer atlas.
        ax: The axes to draw on; by default those of a new pyplot figure.
        limits: The ends of the colour scale. By default it holds all values, and is centred on
            zero if any is negative.
        cmap: A matplotlib colour map, in place of the report's.
        label: The colour bar's label.
        colorbar: Whether to add a colour bar below the map.

    Returns:
        The axes.

    Examples:
        >>> scores = normfield.score("model.nc", "cohort.csv")["scores"]
        >>> own = scores[scores["subject"] == "synthetic-170"]
        >>> axes = normfield.plot_map(own.groupby("region")["z_population"].mean(), label="mean z")
        >>> axes.figure.savefig("map.png")
    """
    numbers, space = _by_location(values, space)
    axes = _axes(ax)
    style: dict[str, Any] = {"label": label, "limits": limits, "cmap": cmap, "colorbar": colorbar}
    draw_map_on(axes, locations_of(space), numbers, **style)
    return axes


@one_blas_thread()
def plot_centiles(
    model: Model | str | os.PathLike,
    region: str,
    *tables: Tables,
    at: Mapping[str, Any] | None = None,
    ax: "Axes | None" = None,
    color: str = COLOURS[4],
    **reading: Any,
) -> "Axes":
    """Draw a region's centile curves against age, with any subjects' visits on them.

    The curves are for one sex, site and value of each other covariate. Every visit is placed at
    its own centile, so a visit with other covariates appears adjusted to those of the curves.

    Args:
        model: A normative ``Model``, or its file.
        region: The region's column name or plain name.
        *tables: Paths, data frames, or one ``Cohort``, of the subjects to show.
        at: The covariates and ``site`` that the curves are for. By default they are typical of
            the subjects shown.
        ax: The axes to draw on; by default those of a new pyplot figure.
        color: The colour of the visits.
        **reading: Options of [`read`][normfield.read], where these tables differ from the fitted
            ones.

    Returns:
        The axes.

    Examples:
        >>> import pandas as pd
        >>> own = pd.read_csv("cohort.csv").query("subject == 'synthetic-170'")
        >>> axes = normfield.plot_centiles("model.nc", "Left hippocampus", own)
        >>> axes.figure.savefig("centiles.png")
    """
    saved = as_model(model)
    require_normative(saved, "plot_centiles")
    places = locations(saved, region, "plot_centiles")
    if len(places) > 1:
        raise InputError(f"plot_centiles draws one region, but '{region}' matches {len(places)}.")
    place, axis = int(places[0]), axis_of(saved)
    fixed, present = settings_by_name(saved, at)
    if axis is None:
        raise InputError("The model has no covariate, such as age, along which to draw curves.")
    if present or axis in fixed:
        raise InputError(
            f"'at' can fix the other covariates, but not {listing(present or [axis])}."
        )
    cohort = for_scoring(saved, tables, reading).cohort if tables else None
    if cohort is not None:
        typical = {c: v for c, v in typical_covariates(cohort).items() if c in saved.columns}
        typical |= {} if cohort.site is None else {"site": pd.Series(cohort.site).mode()[0]}
        fixed = {name: value for name, value in typical.items() if name != axis} | fixed
    people = standard_people(saved, fixed)
    profile = people.covariates.drop(columns=axis)
    people = people.take((profile == profile.iloc[0]).all(axis=1).to_numpy())
    if cohort is not None:  # The curves must reach every visit.
        x = cohort.covariates[axis].to_numpy(float)
        span = np.concatenate([x, people.covariates[axis]])
        ends = people.take(np.array([0, -1])).covariates.assign(**{axis: [span.min(), span.max()]})
        people = replace(people.take(np.array([0, -1])), covariates=ends)
    chart = curves(saved, people)
    if chart is None:
        raise InputError(f"The model was fitted at one value of '{axis}', so it has no curves.")

    axes, name = _axes(ax), saved.space.names[place]
    draw_centiles(axes, chart, 0, place)
    if cohort is not None:
        parts = (cohort.take(rows) for rows in chunks(cohort))
        z = [saved.fitted.predict(p).scores(p.values)["z_population"][:, place] for p in parts]
        y = chart.adjusted(0, place, cohort, np.concatenate(z))
        draw_visits(axes, cohort.subject, x, y, color, bold=len(cohort.subjects) <= _FEW_SUBJECTS)
    title = plain_names(saved.space.names)[place] + f" ({', '.join(chart.held)})" * bool(chart.held)
    axes.set_title(title, parse_math=False)
    axes.set_xlabel(axis, parse_math=False)
    axes.set_ylabel(measure_of(name) or "value", parse_math=False)
    return axes


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _by_location(values: Any, space: Space | None) -> tuple[np.ndarray, Space]:
    """(locations,) The values in the order of a space, which their names give if need be."""
    if isinstance(values, Mapping | pd.Series):
        named = pd.Series(values).rename(str)
        if not named.index.is_unique:
            repeated = listing(named.index[named.index.duplicated()].unique())
            raise InputError(f"plot_map got several values for {repeated}. Pick one, or average.")
        if space is None and pd.api.types.is_numeric_dtype(pd.Series(values).index):
            raise InputError("plot_map needs values by region name: use .set_index('region').")
        space = space or Space(tuple(named.index))
        if len(unknown := named.index.difference(space.names)):
            raise InputError(f"plot_map: the space has no location {listing(unknown)}.")
        values = named.reindex(space.names)
    elif space is None:
        raise InputError("plot_map needs values by region name, or an array and its space.")
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError("plot_map needs one number for each location.") from None
    if numbers.shape != (len(space),) or not len(space):
        raise InputError(f"plot_map needs {len(space)} values in a row; got shape {numbers.shape}.")
    return numbers, space
