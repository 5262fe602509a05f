"""The paper's printed figures beside the regenerated and the corrected ones."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from normfield.report._style import NEUTRAL, palette
from normfield.report._tables import estimate_text, wide

CELL = ["scenario", "method", "metric"]
METRICS = ["bias", "mse", "map_mse", "z_mean", "z_var", "tail"]
DRAWN = {"mse": "MSE of fitted values", "map_mse": "Map MSE", "z_var": "Variance of z"}
MARKERS: dict[str, dict[str, Any]] = {
    "printed": {"marker": "o", "markersize": 9, "markerfacecolor": "none"},
    "regenerated": {"marker": "o", "markersize": 4},
    "corrected": {"marker": "D", "markersize": 5},
}


def draw(tables: Mapping[str, Any]) -> dict[str, Figure | pd.DataFrame]:
    """The comparison as a table and a figure, both sets of estimates, and each defect's effect."""
    cells = side_by_side(tables["summary"], tables["corrected"])
    return {
        "comparison": comparison(cells, tables["config"]["tolerance"]),
        "regenerated": wide(tables["summary"], METRICS),
        "corrected": wide(tables["corrected"], METRICS),
        "each_defect": each_defect(tables),
        "printed_and_corrected": dot_plot(cells),
    }


def printed() -> pd.DataFrame:
    """The paper's 108 figures, in the column ``printed``."""
    table = pd.read_csv(Path(__file__).with_name("korley-2026-printed.csv"), comment="#")
    return table.melt(CELL[:2], var_name="metric", value_name="printed")


def side_by_side(summary: pd.DataFrame, corrected: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell of our tables. ``printed`` is empty where the paper has no such cell."""
    cells = summary[CELL].merge(printed(), how="left")
    for name, table in {"regenerated": summary, "corrected": corrected}.items():
        own = table[[*CELL, "estimate", "mcse"]].set_axis([*CELL, name, f"{name}_mcse"], axis=1)
        cells = cells.merge(own, how="left")
    return cells


def comparison(cells: pd.DataFrame, tolerance: Mapping[str, float]) -> pd.DataFrame:
    """The cells as text, with whether each regenerated figure is within tolerance of the print."""
    gap = cells["regenerated"] - cells["printed"]
    close = np.where(gap.abs() <= cells["metric"].map(tolerance), "yes", "no")
    table = cells[CELL].assign(printed=[estimate_text(x, np.nan) for x in cells["printed"]])
    for name in ("regenerated", "corrected"):
        table[name] = list(map(estimate_text, cells[name], cells[f"{name}_mcse"]))
    return table.assign(matches_print=np.where(cells["printed"].isna(), "", close))


def each_defect(tables: Mapping[str, Any]) -> pd.DataFrame:
    """A column for no defect, one for each alone, and one for those that the config turns on."""
    rows = pd.concat(
        [
            tables["corrected"].assign(defect="none"),
            tables["defects"],
            tables["summary"].assign(defect="together"),
        ]
    )
    rows = rows[rows["metric"].isin(DRAWN)].rename(columns={"metric": "of", "defect": "metric"})
    table = wide(rows, list(rows["metric"].unique()), index=["scenario", "method", "of"])
    return table.rename(columns={"of": "metric"})


def dot_plot(cells: pd.DataFrame) -> Figure:
    """A panel for each metric, a band for each scenario, and a line for each method."""
    scenarios, colours = list(cells["scenario"].unique()), palette(cells["method"])
    figure = Figure(figsize=(10, 1.4 + 0.22 * len(scenarios) * len(colours)))
    panels = figure.subplots(1, len(DRAWN), sharey=True)
    for axes, (metric, title) in zip(panels, DRAWN.items(), strict=True):
        for place, (method, colour) in enumerate(colours.items()):
            own = cells[(cells["metric"] == metric) & (cells["method"] == method)]
            y = own["scenario"].map(scenarios.index) + (place + 1) / (len(colours) + 1) - 0.5
            axes.hlines(y, own["corrected"], own["regenerated"], color=colour, alpha=0.35)
            for name, style in MARKERS.items():
                axes.plot(own[name], y, linestyle="", color=colour, **style)
        axes.set(title=title, ylim=(len(scenarios) - 0.5, -0.5))
        axes.set_yticks(range(len(scenarios)), scenarios)
        axes.set_yticks(np.arange(len(scenarios)) + 0.5, minor=True)
        axes.grid(visible=False, axis="y")
        axes.grid(which="minor", axis="y")
        axes.tick_params(axis="y", which="both", length=0)
    handles = [Line2D([], [], color=colour, label=method) for method, colour in colours.items()]
    handles += [
        Line2D([], [], linestyle="", color=NEUTRAL, label=name, **style)
        for name, style in MARKERS.items()
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure
