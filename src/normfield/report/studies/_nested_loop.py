"""The nested-loop plot: every scenario along one axis, in the order of its grid's factors."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from normfield.report._style import NEUTRAL
from normfield.report.studies._methods import add_legend, best_auroc, mark_target, method_colours

_METRICS = ("map_mse", "z_population_var", "mae")


def nested_loop_plot(
    summary: pd.DataFrame, detection: pd.DataFrame, section: Mapping[str, Any]
) -> Figure:
    """A panel for each main metric and a line for each method, above the factors' levels."""
    scenarios, colours = list(summary["scenario"].unique()), method_colours(summary["method"])
    entries = [section["scenarios"][name] for name in scenarios]
    factors = list(dict.fromkeys(key for entry in entries for key in entry.get("factors", {})))
    mild = detection[(detection["pattern"] == "localized") & (detection["magnitude"] == "mild")]
    panels = {metric: summary[summary["metric"] == metric] for metric in _METRICS}
    panels["best AUROC on the mild, localized lesion"] = best_auroc(mild)
    panels["power on the mild, localized lesion"] = mild[mild["metric"] == "power"]
    panels = {title: rows for title, rows in panels.items() if len(rows)}

    heights = [2.0] * len(panels) + ([0.45 * len(factors)] if factors else []) or [2.0]
    figure = Figure(figsize=(float(np.clip(7 + 0.1 * len(scenarios), 9, 18)), 1.3 + sum(heights)))
    column = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, (title, rows) in zip(column, panels.items(), strict=False):
        estimates = rows.pivot(index="scenario", columns="method", values="estimate")
        for method in [name for name in colours if name in estimates]:
            _steps(axes, estimates[method].reindex(scenarios).to_numpy(float), colours[method])
        mark_target(axes, title)
        axes.set_title(title)
    if factors:
        _levels(column[-1], factors, entries)
    _name_blocks(
        column, [e.get("cell_of", name) for name, e in zip(scenarios, entries, strict=True)]
    )
    add_legend(figure, colours)
    return figure


def _steps(axes: Axes, values: np.ndarray, colour: str) -> None:
    edges = np.repeat(np.arange(len(values) + 1), 2)[1:-1]
    axes.plot(edges, np.repeat(values, 2), color=colour, linewidth=1.2)


def _levels(axes: Axes, factors: list[str], entries: list[Mapping[str, Any]]) -> None:
    """A staircase for each factor, which climbs through its levels in the order of its label."""
    labels = []
    for row, factor in enumerate(factors):
        own = [
            str(e["factors"][factor]) if factor in e.get("factors", {}) else None for e in entries
        ]
        rank = {level: k for k, level in enumerate(dict.fromkeys(filter(None, own)))}
        height = np.array([rank[level] if level else np.nan for level in own])
        _steps(axes, 0.6 * height / max(len(rank) - 1, 1) - 0.3 - row, NEUTRAL)
        listed = ", ".join(rank)
        labels.append(f"{factor}\n{listed if len(listed) <= 40 else listed[:37] + '...'}")
    axes.set_yticks(-np.arange(len(factors)), labels, fontsize=8)
    axes.set_ylim(0.5 - len(factors), 0.5)
    axes.grid(visible=False)


def _name_blocks(column: np.ndarray, names: list[str]) -> None:
    """Name each grid, and each scenario outside a grid, under its stretch of the axis."""
    blocks = [(name, len(list(run))) for name, run in groupby(names)]
    edges = np.cumsum([0, *(size for _, size in blocks)])
    upright = len(blocks) > 1 and min(size for _, size in blocks) < len(names) / 20
    column[-1].set_xlim(0, len(names))
    column[-1].set_xticks(
        (edges[:-1] + edges[1:]) / 2,
        [name for name, _ in blocks],
        **({"rotation": 90, "fontsize": 8} if upright else {"rotation": 25, "ha": "right"}),
    )
    for axes in column:
        axes.grid(visible=False, axis="x")
        axes.vlines(edges[1:-1], 0, 1, "#E6E6E6", transform=axes.get_xaxis_transform(), zorder=0)
