"""One value a location, drawn on cortical outlines, image slices, coordinates or tiles."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from numpy.typing import ArrayLike

from normfield.report._layout import BACKGROUND, WIDTH, Label, Layout, arrange

NO_VALUE = "#d5d8dc"
Limits = tuple[float, float] | None


def palette(diverging: bool) -> Colormap:
    """Blue through white to red for signed values; pale to dark for amounts."""
    return _with_grey("RdBu_r" if diverging else "YlOrBr")


def _with_grey(cmap: str | Colormap) -> Colormap:
    return colormaps.get_cmap(cmap).with_extremes(bad=NO_VALUE)


def draw_map(
    locations: pd.DataFrame,
    values: ArrayLike,
    *,
    figure: Figure | SubFigure | None = None,
    label: str = "",
    title: str = "",
    limits: Limits = None,
    diverging: bool | None = None,
) -> Figure:
    """Draw a map with its colour bar. An image is sliced through its most extreme voxel.

    Args:
        locations: ``region``, and ``x, y, z`` and ``atlas`` where known.
        values: (locations,) NaN is drawn grey.
        figure: A figure or subfigure to draw in; by default a new figure.
        label: What the colours measure.
        limits: The ends of the colour scale; by default, wide enough for all values.
        diverging: Centre the colours on zero; by default, if any value is negative.
    """
    values = np.asarray(values, dtype=float)
    layout = arrange(locations, _peak(values))
    if figure is None:
        height = 6.4 * layout.height / WIDTH + 0.75 + 0.3 * bool(title)
        figure = Figure(figsize=(6.6, height), layout="constrained")
    axes = figure.subplots()
    painted = _paint(axes, layout, values, title, **_colours(values, limits, diverging))
    _colour_bar(figure, painted, axes, label)
    root = figure.get_figure(root=True)
    assert isinstance(root, Figure)
    return root


def draw_map_on(
    axes: Axes,
    locations: pd.DataFrame,
    values: np.ndarray,
    *,
    label: str,
    limits: Limits,
    cmap: str | Colormap | None,
    colorbar: bool,
) -> None:
    """Draw a map on existing axes. The arguments are those of ``normfield.plot_map``."""
    colours = _colours(values, limits, None) | ({} if cmap is None else {"cmap": _with_grey(cmap)})
    painted = _paint(axes, arrange(locations, _peak(values)), values, axes.get_title(), **colours)
    if colorbar:
        _colour_bar(axes.figure, painted, axes, label)


def draw_maps(
    locations: pd.DataFrame,
    maps: Mapping[str, ArrayLike],
    *,
    label: str = "",
    columns: int = 2,
    shared: bool = False,
    limits: Limits | Mapping[str, Limits] = None,
    diverging: bool | None = None,
) -> Figure:
    """Draw a grid of titled maps; if ``shared``, with one colour scale and the same slices.

    ``limits`` are the ends of every colour scale, or of each title's.
    """
    arrays = {title: np.asarray(values, dtype=float) for title, values in maps.items()}
    stacked = np.array(list(arrays.values()))
    common = arrange(locations, _peak(np.fmax.reduce(np.abs(stacked))))
    columns = min(columns, len(arrays))
    rows, width = -(-len(arrays) // columns), min(10 / columns, 6.6)
    height = rows * (width * common.height / WIDTH + (0.35 if shared else 0.9)) + 0.6 * shared
    figure = Figure(figsize=(width * columns, height), layout="constrained")
    cells = figure.subplots(rows, columns, squeeze=False, gridspec_kw={"wspace": 0.06}).ravel()
    for axes in cells:
        axes.set_axis_off()
    for axes, (title, values) in zip(cells, arrays.items(), strict=False):
        layout = common if shared else arrange(locations, _peak(values))
        own = limits[title] if isinstance(limits, Mapping) else limits
        colours = _colours(stacked if shared else values, own, diverging)
        painted = _paint(axes, layout, values, title, **colours)
        if not shared:
            _colour_bar(figure, painted, axes, label)
    if shared:
        _colour_bar(figure, painted, list(cells), label)
    return figure


def _peak(values: np.ndarray) -> int | None:
    return int(np.nanargmax(np.abs(values))) if np.isfinite(values).any() else None


def _colours(values: np.ndarray, limits: Limits, diverging: bool | None) -> dict[str, Any]:
    known = values[np.isfinite(values)]
    if not known.size:
        known = np.zeros(1)
    if diverging is None:
        diverging = bool((limits[0] if limits else known.min()) < 0)
    if limits is None:
        reach = np.abs(known).max() or 1.0
        varies = np.ptp(known) > 1e-6 * reach
        span = (known.min(), known.max()) if varies else (min(0.0, known.min()), reach)
        limits = (-reach, reach) if diverging else span
    return {"cmap": palette(diverging), "norm": Normalize(*limits)}


def _paint(
    axes: Axes, layout: Layout, values: np.ndarray, title: str, **colours: Any
) -> PathCollection:
    owners = np.array(layout.owners)
    shapes = PathCollection(
        [_closed(rings) for rings in layout.shapes],
        array=np.ma.masked_invalid(np.where(owners == BACKGROUND, np.nan, values[owners])),
        edgecolors="none" if layout.seamless else "#5b6470",
        linewidths=0 if layout.seamless else 0.3,
        antialiaseds=not layout.seamless,
        rasterized=layout.seamless,
        **colours,
    )
    axes.add_collection(shapes)
    lettering = [_lettering(label) for label in layout.labels if label.text]
    axes.add_collection(PathCollection(lettering, facecolors="#39424e", linewidths=0))
    axes.set(xlim=(-3, WIDTH + 3), ylim=(-layout.height - 3, 3), aspect="equal")
    axes.set_title(title, parse_math=False, loc="center")
    axes.set_axis_off()
    return shapes


def _closed(rings: list[np.ndarray]) -> Path:
    paths = [Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings]
    return paths[0] if len(paths) == 1 else Path.make_compound_path(*paths)


def _lettering(label: Label) -> Path:
    """A label as an outline, so that it shrinks with the map and is never parsed as TeX."""
    points, codes = text_to_path.get_text_path(FontProperties(), label.text, ismath=False)
    scaled = np.reshape(points, (-1, 2)) * label.size / text_to_path.FONT_SCALE
    middle = scaled[:, 0].max(initial=0) / 2 if label.centred else 0
    return Path(scaled + np.array([label.x - middle, label.y]), codes)


def _colour_bar(
    figure: Figure | SubFigure, painted: PathCollection, axes: Axes | list[Axes], label: str
) -> None:
    bar = figure.colorbar(painted, ax=axes, location="bottom", shrink=0.5, aspect=28, pad=0.03)
    bar.set_label(label, parse_math=False)
    bar.ax.locator_params(nbins=3)
    bar.ax.spines[:].set_visible(False)
