"""The zip plot: one 95% interval from each replicate, ranked by how far it lies from the truth."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from normfield.evaluate import Z95
from normfield.report._style import COLOURS
from normfield.report.studies._methods import add_legend

_ESTIMANDS = {
    "mean": ("Normative mean", "mean_coverage"),
    "map": ("Deviation map", "map_coverage"),
    "measurement": ("New measurement, as z", "z_population_tail"),
}
_COLOURS = {"covers the truth": COLOURS[5], "misses it": COLOURS[4]}
_MOST_INTERVALS = 400  # A panel has no room to show more.


def zip_plot(replicates: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    """A row for each method and a column for each kind of interval.

    A panel shows the scenario in which the method's coverage, over all cells, is furthest from 95%.
    """
    rows = replicates[replicates["table"] == "one_cell"]
    methods = list(rows["method"].unique())
    figure = Figure(figsize=(10.5, 0.9 + 1.6 * max(len(methods), 1)))
    if not methods:
        figure.text(0.5, 0.5, "No method gave an interval.", ha="center")
        return figure
    cells = rows.groupby(["method", "estimand", "scenario"], observed=True)
    grid = figure.subplots(len(methods), len(_ESTIMANDS), squeeze=False)
    for line, method in zip(grid, methods, strict=True):
        for axes, (estimand, (name, metric)) in zip(line, _ESTIMANDS.items(), strict=True):
            own = summary[(summary["method"] == method) & (summary["metric"] == metric)]
            covered = own.set_index("scenario")["estimate"].dropna()
            covered = 1 - covered if metric.endswith("tail") else covered
            if covered.empty:
                axes.set_axis_off()
                continue
            scenario = (covered - 0.95).abs().idxmax()
            cell = cells.get_group((method, estimand, scenario))
            _zip(axes, cell.pivot(index="replicate", columns="metric", values="value"))
            title = f"{method}: {name.lower()}\n{scenario}, {covered[scenario]:.1%} covered"
            axes.set_title(title, fontsize=8, fontweight="normal")
    figure.supxlabel("Interval less the truth", fontsize=10)
    figure.supylabel("Centile of |error| / SD among replicates", fontsize=10)
    add_legend(figure, _COLOURS)
    return figure


def _zip(axes: Axes, cell: pd.DataFrame) -> None:
    error, margin = cell["error"].to_numpy(), Z95 * cell["sd"].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        order = np.argsort(np.abs(error) / margin)
    count = min(len(order), _MOST_INTERVALS)
    shown = order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
    error, margin = error[shown], margin[shown]
    colours = np.where(np.abs(error) <= margin, *_COLOURS.values())
    centile = 100 * (np.arange(count) + 0.5) / count
    thickness = float(np.clip(70 / count, 0.4, 2))
    axes.hlines(centile, error - margin, error + margin, colours.tolist(), linewidth=thickness)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.axhline(95, color="black", linestyle="--", linewidth=0.8)
    axes.set(ylim=(0, 101), yticks=[5, 50, 95])
    axes.locator_params(axis="x", nbins=4)
    axes.tick_params(labelsize=8)
    axes.grid(visible=False)
