"""The figure of ``normfield curves``: a small chart for each region, drawn from its table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from normfield._messages import log
from normfield.atlas import plain_names
from normfield.report._centiles import draw_bands, level_name
from normfield.report._layout import chart_title, shorten
from normfield.report._style import COLOURS, theme

_COLUMNS = 3
_ON_A_PAGE, _MOST_IN_A_PDF, _MOST_IN_A_PICTURE = 12, 240, 24
_MOST_CURVES = 4  # sets of centiles on one chart
_SIZE = (3.3, 2.5)  # of a chart, in inches


def save_curves(
    table: pd.DataFrame, axis: str | None, covariates: Sequence[str], path: Path
) -> None:
    """Draw each region's centiles along ``axis``, with a colour for each set of other covariates.

    Where the rows do not form a few such curves, each is drawn as an interval of its own. A PDF
    gets as many pages as it needs.
    """
    regions = table["region"].unique()
    names = dict(zip(regions, plain_names(regions), strict=True))
    most = _MOST_IN_A_PDF if path.suffix == ".pdf" else _MOST_IN_A_PICTURE
    if len(regions) > most:
        log.warning(f"The figure has the first {most} of {len(regions):,} regions; see --regions.")
    charts = [
        (names[region], rows)
        for region, rows in table[table["region"].isin(regions[:most])].groupby(
            "region", sort=False
        )
    ]
    others = [column for column in covariates if column in table and column != axis]
    with theme(), rc_context({"text.parse_math": False, "figure.constrained_layout.use": False}):
        if path.suffix != ".pdf":
            _sheet(charts, axis, others).savefig(path)
            return
        with PdfPages(path, metadata={"CreationDate": None}) as pages:
            for first in range(0, len(charts), _ON_A_PAGE):
                pages.savefig(_sheet(charts[first : first + _ON_A_PAGE], axis, others))


def _sheet(
    charts: Sequence[tuple[str, pd.DataFrame]], axis: str | None, others: list[str]
) -> Figure:
    columns = min(_COLUMNS, len(charts))
    rows = -(-len(charts) // columns)
    enlarged = 1.8 if len(charts) == 1 else 1.0
    width, height = enlarged * _SIZE[0] * columns + 0.4, enlarged * _SIZE[1] * rows + 1.05
    figure = Figure(figsize=(width, height))
    margins = {"left": 0.8 / width, "right": 1 - 0.2 / width, "top": 1 - 1.15 / height}
    spacing = margins | {"bottom": 0.55 / height, "wspace": 0.28, "hspace": 0.6}
    cells = figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing).ravel()
    colours: dict[str, str] = {}
    for axes, (name, points) in zip(cells, charts, strict=False):
        _chart(axes, points, axis, others, colours)
        axes.set_title(chart_title(name))
    for axes in cells[len(charts) :]:
        axes.set_axis_off()
    first = charts[0][1]
    centiles = ", ".join(f"{centile:g}" for centile in _centiles(first))
    when = f" at a next visit, after a gap of {first['gap'].iloc[0]:g}" if "gap" in first else ""
    marks = "\nA cross marks the present value." * ("present" in first)
    figure.suptitle(f"Centiles {centiles}{when}{marks}", y=1 - 0.08 / height, fontsize="medium")
    if handles := [Patch(color=c, label=shorten(n, 60)) for n, c in colours.items() if n]:
        place = (0.5, 1 - 0.58 / height)
        figure.legend(handles=handles, loc="center", bbox_to_anchor=place, ncols=len(handles))
    return figure


def _centiles(points: pd.DataFrame) -> list[float]:
    return [float(name.removeprefix("centile_")) for name in points.filter(regex=r"^centile_\d")]


def _chart(
    axes: Axes, points: pd.DataFrame, axis: str | None, others: list[str], colours: dict[str, str]
) -> None:
    profile = (
        points[others].apply(
            lambda row: ", ".join(f"{name} = {level_name(row[name])}" for name in others), axis=1
        )
        if others
        else pd.Series("", points.index)
    )
    few = profile.nunique() <= _MOST_CURVES
    along = axis is not None and not points.assign(key=profile).duplicated(["key", axis]).any()
    points = points.assign(x=points[axis] if along else np.arange(len(points)) + 1)
    for name, own in points.sort_values("x").groupby(profile if few else profile.str[:0]):
        colour = colours.setdefault(str(name), COLOURS[len(colours) % len(COLOURS)])
        x, quantiles = own["x"].to_numpy(float), own.filter(regex=r"^centile_\d").to_numpy().T
        if few and along and len(own) > 1 and not {"subject", "gap"} <= set(own):
            draw_bands(axes, x, quantiles, _centiles(own), colour, shaded=profile.nunique() == 1)
        else:
            _intervals(axes, x, quantiles, colour)
        if "present" in own:
            axes.plot(x, own["present"], "x", color="black", markersize=4)
    axes.set_xlabel(axis if along and axis else "row")
    if len(points) == 1 or not along:
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def _intervals(axes: Axes, x: np.ndarray, quantiles: np.ndarray, colour: str) -> None:
    for k in range(len(quantiles) // 2):
        axes.vlines(x, quantiles[k], quantiles[-1 - k], colour, alpha=0.3, linewidth=3 + 3 * k)
    if len(quantiles) % 2:
        axes.plot(x, quantiles[len(quantiles) // 2], "_", color=colour, markersize=12)
