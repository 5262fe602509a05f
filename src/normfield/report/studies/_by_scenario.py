"""Figures with a place for each scenario and method. With many of them, each becomes a heat map."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats
from matplotlib.collections import PolyCollection
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from normfield.evaluate import Z95
from normfield.report._style import COLOURS, NEUTRAL
from normfield.report.studies._methods import (
    add_legend,
    best_auroc,
    mark_target,
    method_colours,
    target_of,
)

_MOST_SCENARIOS, _MOST_BOXES = 10, 72
_SCORE_COLOURS = {
    "z_population": COLOURS[1],
    "z_fitted": COLOURS[3],
    "map": COLOURS[2],
    "p_abnormal": COLOURS[0],
}


def spread_plot(
    replicates: pd.DataFrame, summary: pd.DataFrame, layout: Sequence[Sequence[str]]
) -> Figure:
    """Box plots over replicates, with a panel for each metric in the layout."""
    metrics = [metric for line in layout for metric in line]
    if _crowded(summary):
        return _heat_maps({m: summary[summary["metric"] == m] for m in metrics}, summary)
    colours, scenarios = method_colours(summary["method"]), list(summary["scenario"].unique())
    rows = replicates[(replicates["table"] == "summary") & replicates["metric"].isin(metrics)]
    cells = dict(list(rows.groupby(["metric", "method", "scenario"], observed=True)["value"]))
    width = (5 + 4 * len(layout[0])) * max(1, len(scenarios) / 7)
    figure = Figure(figsize=(width, 2.9 * len(layout)))
    grid = figure.subplots(len(layout), len(layout[0]), sharex=True, squeeze=False)
    for axes, metric in zip(grid.flat, metrics, strict=True):
        for method, offset in _offsets(colours).items():
            values = {k: cells.get((metric, method, name)) for k, name in enumerate(scenarios)}
            finite = {k + offset: v[np.isfinite(v)] for k, v in values.items() if v is not None}
            _boxes(axes, finite, colours[method], 0.7 / len(colours))
        mark_target(axes, metric)
        _label(axes, metric, scenarios)
    add_legend(figure, colours)
    return figure


def coverage_plot(summary: pd.DataFrame) -> Figure:
    """The coverage of the mean's and the map's intervals."""
    panels = {m: summary[summary["metric"] == m] for m in ("mean_coverage", "map_coverage")}
    if _crowded(summary):
        return _heat_maps(panels, summary)
    colours, scenarios = method_colours(summary["method"]), list(summary["scenario"].unique())
    figure = Figure(figsize=(11 * max(1, len(scenarios) / 7), 4))
    for axes, (metric, rows) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        _estimates(axes, rows, "scenario", scenarios, "method", colours)
        mark_target(axes, metric)
        _label(axes, metric, scenarios)
    add_legend(figure, colours)
    return figure


def detection_plot(detection: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    """AUROC by method and score: a row for each scenario and a column for each lesion."""
    if _crowded(summary):
        best = best_auroc(detection).groupby(["pattern", "magnitude"], sort=False)
        return _heat_maps({f"{p}, {m}\nbest AUROC": rows for (p, m), rows in best}, summary)
    shown = detection[detection["metric"] == "auroc"]
    shown = shown.assign(
        lesion=shown["pattern"].astype(str) + ", " + shown["magnitude"].astype(str)
    )
    scenarios, lesions, methods = (
        list(shown[key].unique()) for key in ("scenario", "lesion", "method")
    )
    figure = Figure(figsize=(13, 1.2 + 1.8 * max(len(scenarios), 1)))
    grid = figure.subplots(
        len(scenarios) or 1, len(lesions) or 1, sharex=True, sharey="col", squeeze=False
    )
    for line, scenario in zip(grid, scenarios, strict=False):
        for axes, lesion in zip(line, lesions, strict=True):
            own = shown[(shown["scenario"] == scenario) & (shown["lesion"] == lesion)]
            _estimates(axes, own, "method", methods, "score", _SCORE_COLOURS)
            axes.axhline(0.5, color=NEUTRAL, linestyle="--", linewidth=0.8)
            axes.set_title(lesion if scenario == scenarios[0] else "")
            axes.set_xticks(range(len(methods)), methods, rotation=35, ha="right")
        line[0].set_ylabel(f"{_wrapped(scenario, 18)}\nAUROC")
    add_legend(figure, _SCORE_COLOURS)
    return figure


def _crowded(summary: pd.DataFrame) -> bool:
    scenarios, methods = summary["scenario"].nunique(), summary["method"].nunique()
    long_names = summary["scenario"].str.split("_").explode().str.len().max() > 14
    return scenarios > _MOST_SCENARIOS or scenarios * methods > _MOST_BOXES or long_names


def _heat_maps(panels: Mapping[str, pd.DataFrame], summary: pd.DataFrame) -> Figure:
    """A row for each scenario and a column for each method. White is a metric's target."""
    scenarios, methods = (list(summary[key].unique()) for key in ("scenario", "method"))
    panels = {title: rows for title, rows in panels.items() if rows["estimate"].notna().any()}
    labels = 0.065 * max(map(len, scenarios))
    width = 0.5 + labels + max(len(panels), 1) * max(0.3 + 0.17 * len(methods), 1.8)
    figure = Figure(
        figsize=(width, 2.4 + (0.25 if len(scenarios) < 30 else 0.135) * len(scenarios))
    )
    line = figure.subplots(1, len(panels) or 1, squeeze=False)[0]
    for axes, (title, rows) in zip(line, panels.items(), strict=False):
        cells = rows.pivot(index="scenario", columns="method", values="estimate")
        target = target_of(title)
        image = axes.imshow(
            cells.reindex(index=scenarios, columns=methods),
            cmap="viridis" if target is None else "RdBu_r",
            norm=None if target is None else CenteredNorm(target),
            aspect="auto",
            interpolation="nearest",
        )
        axes.set(facecolor="#BBBBBB", yticks=[])
        axes.grid(visible=False)
        axes.set_xticks(range(len(methods)), methods, rotation=90, fontsize=8)
        scale = figure.colorbar(
            image, cax=axes.inset_axes((0, 1.01, 1, 0.1 / figure.get_figheight())), location="top"
        )
        scale.ax.tick_params(labelsize=7)
        scale.ax.locator_params(nbins=3)
        scale.ax.set_title(title)
    line[0].set_yticks(range(len(scenarios)), scenarios, fontsize=7.5)
    return figure


def _offsets(colours: Mapping[str, str]) -> dict[str, float]:
    """Where each name stands beside the others, within one unit of the x axis."""
    return {name: 0.8 * ((k + 0.5) / len(colours) - 0.5) for k, name in enumerate(colours)}


def _boxes(axes: Axes, values: Mapping[float, pd.Series], colour: str, width: float) -> None:
    """Boxes at the given places. Whiskers reach the last value within 1.5 interquartile ranges."""
    summaries = {at: boxplot_stats(own.to_numpy())[0] for at, own in values.items() if len(own)}
    if not summaries:
        return
    at = np.array(list(summaries))
    low, q1, median, q3, high = (
        np.array([box[key] for box in summaries.values()])
        for key in ("whislo", "q1", "med", "q3", "whishi")
    )
    # Drawn as a few collections, since matplotlib's own box plot makes seven artists a box.
    edge: dict[str, Any] = {"color": "#333333", "linewidth": 0.7}
    axes.vlines(at, low, high, zorder=1, **edge)
    x, y = np.array([-1, 1, 1, -1]) * width / 2 + at[:, None], np.column_stack([q1, q1, q3, q3])
    boxes = PolyCollection(list(np.dstack([x, y])), fc=colour, ec=edge["color"], linewidth=0.7)
    axes.add_collection(boxes)
    axes.hlines(median, at - width / 2, at + width / 2, zorder=3, **edge)
    beyond = [box["fliers"] for box in summaries.values()]
    axes.plot(np.repeat(at, list(map(len, beyond))), np.concatenate(beyond), ".", ms=1, c=NEUTRAL)


def _estimates(
    axes: Axes, rows: pd.DataFrame, x: str, order: list[str], hue: str, colours: Mapping[str, str]
) -> None:
    """Points side by side, each with its 95% Monte Carlo interval."""
    offsets = _offsets(colours)
    at = [order.index(a) + offsets[b] for a, b in zip(rows[x], rows[hue], strict=True)]
    estimate, margin = rows["estimate"].to_numpy(float), Z95 * rows["mcse"].to_numpy(float)
    axes.vlines(at, estimate - margin, estimate + margin, color="black", linewidth=0.8)
    axes.scatter(at, estimate, 28, [colours[b] for b in rows[hue]], edgecolor="white", zorder=3)


def _label(axes: Axes, metric: str, scenarios: list[str]) -> None:
    axes.set(title=metric, xlim=(-0.5, len(scenarios) - 0.5))
    axes.set_xticks(range(len(scenarios)), [name.replace("_", "\n") for name in scenarios])
    axes.grid(visible=False, axis="x")


def _wrapped(name: str, width: int) -> str:
    return name if len(name) <= width else name.replace("_", "\n")
