"""Tables and figures of the normative study."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from normfield.evaluate import Z95
from normfield.report._style import COLOURS, NEUTRAL, palette
from normfield.report._tables import wide

_ACCURACY = ("bias", "mse", "fitted_bias", "fitted_mse", "map_mse", "map_mse_abnormal")
_RATES = (
    "mean_coverage",
    "map_coverage",
    "z_population_var",
    "z_population_tail",
    "z_change_var",
    "z_change_tail",
    "z_change_spread",
    "false_alarms",
)
_SCORES = ("z_population", "z_change", "z_fitted")
_TARGETS = {"mean": 0.0, "var": 1.0, "tail": 0.05}
_SCORE_COLOURS = {
    "z_population": COLOURS[1],
    "z_fitted": COLOURS[3],
    "map": COLOURS[2],
    "p_abnormal": COLOURS[0],
}


def draw(tables: Mapping[str, Any]) -> dict[str, Figure | pd.DataFrame]:
    """Every table and figure, by the name of its caption."""
    return outputs(tables) | {"agreement": _agreement(tables["replicates"])}


def outputs(tables: Mapping[str, Any]) -> dict[str, Figure | pd.DataFrame]:
    """Those that the sensitivity study has too."""
    summary, detection, paired = tables["summary"], tables["detection"], tables["differences"]
    rows = tables["replicates"]
    rows = rows.loc[rows["table"] == "summary", ["scenario", "method", "metric", "value"]]
    z_metrics = [f"{score}_{name}" for score in _SCORES for name in _TARGETS]
    ranked = detection[(detection["metric"] == "auroc") & (detection["method"] == "spatial")]
    keys = ("scenario", "pattern", "magnitude", "method", "score")
    return {
        "map_error": _across(summary[summary["metric"] == "map_mse"], "method", ["scenario"]),
        "error_rates": wide(summary[summary["method"].isin(("spatial", "extended"))], _RATES),
        "auroc": _across(ranked, "score", ["scenario", "pattern", "magnitude"]),
        "accuracy": wide(summary, _ACCURACY),
        "calibration": wide(summary, z_metrics),
        "intervals": wide(summary, ("mean_coverage", "map_coverage", "z_change_spread")),
        "forecasts": wide(summary, ("mae", "msll")),
        "paired": wide(
            paired[paired["table"] == "summary"], ("mse", "map_mse", "mae", "msll"), digits=4
        ),
        "detection": wide(
            detection, ("sensitivity", "specificity", "ppv", "auroc", "power"), index=keys
        ),
        "accuracy_plot": _boxes(rows, summary, [["bias"], ["mse"], ["map_mse"]]),
        "calibration_plot": _boxes(rows, summary, [z_metrics[k : k + 3] for k in (0, 3, 6)]),
        "coverage_plot": _coverage(summary),
        "detection_plot": _detection(detection),
    }


def _across(rows: pd.DataFrame, column: str, index: Sequence[str]) -> pd.DataFrame:
    """One metric, with a column for each value of ``column``."""
    return wide(rows.assign(metric=rows[column]), list(rows[column].unique()), index=index)


def _boxes(rows: pd.DataFrame, summary: pd.DataFrame, layout: Sequence[Sequence[str]]) -> Figure:
    """The spread over replicates, with a panel for each metric in the layout."""
    colours, scenarios = palette(summary["method"]), list(summary["scenario"].unique())
    figure = Figure(figsize=(5 + 4 * len(layout[0]), 2.9 * len(layout)))
    grid = figure.subplots(len(layout), len(layout[0]), sharex=True, squeeze=False)
    for axes, metric in zip(grid.flat, (name for line in layout for name in line), strict=True):
        shown = rows[rows["metric"] == metric].astype({"scenario": str, "method": str})
        if len(shown):
            sns.boxplot(
                shown, x="scenario", y="value", hue="method", order=scenarios, ax=axes,
                hue_order=list(colours), palette=colours, saturation=1, linewidth=0.7,
                fliersize=0.8, legend=False,
            )  # fmt: skip
        target = (_TARGETS | {"bias": 0.0}).get(metric.rpartition("_")[2])
        if target is not None:
            axes.axhline(target, color="black", linestyle="--", linewidth=0.8)
        _label(axes, metric, scenarios)
    _legend(figure, colours)
    return figure


def _coverage(summary: pd.DataFrame) -> Figure:
    colours, scenarios = palette(summary["method"]), list(summary["scenario"].unique())
    figure = Figure(figsize=(11, 4))
    for axes, metric in zip(figure.subplots(1, 2), ("mean_coverage", "map_coverage"), strict=True):
        _estimates(
            axes, summary[summary["metric"] == metric], "scenario", scenarios, "method", colours
        )
        axes.axhline(0.95, color="black", linestyle="--", linewidth=0.8)
        _label(axes, metric, scenarios)
    _legend(figure, colours)
    return figure


def _detection(detection: pd.DataFrame) -> Figure:
    """AUROC by method and score: a row for each scenario and a column for each lesion."""
    shown = detection[detection["metric"] == "auroc"]
    shown = shown.assign(lesion=shown["pattern"] + ", " + shown["magnitude"])
    scenarios, lesions, methods = (
        list(shown[key].unique()) for key in ("scenario", "lesion", "method")
    )
    figure = Figure(figsize=(13, 1.2 + 1.8 * len(scenarios)))
    grid = figure.subplots(
        len(scenarios) or 1, len(lesions) or 1, sharex=True, sharey="col", squeeze=False
    )
    for line, scenario in zip(grid, scenarios, strict=False):
        for axes, lesion in zip(line, lesions, strict=True):
            own = shown[(shown["scenario"] == scenario) & (shown["lesion"] == lesion)]
            _estimates(axes, own, "method", methods, "score", _SCORE_COLOURS)
            axes.axhline(0.5, color=NEUTRAL, linestyle="--", linewidth=0.8)
            axes.set(title=lesion if scenario == scenarios[0] else "", xlabel="", ylabel="")
            axes.set_xticks(range(len(methods)), methods, rotation=35, ha="right")
        line[0].set_ylabel(f"{scenario}\nAUROC")
    _legend(figure, _SCORE_COLOURS)
    return figure


def _estimates(
    axes: Axes, rows: pd.DataFrame, x: str, order: list[str], hue: str, colours: Mapping[str, str]
) -> None:
    """Points side by side, each with its 95% Monte Carlo interval."""
    offsets = {name: 0.7 * ((k + 0.5) / len(colours) - 0.5) for k, name in enumerate(colours)}
    rows = rows.assign(
        at=[order.index(a) + offsets[b] for a, b in zip(rows[x], rows[hue], strict=True)]
    )
    if len(rows):
        axes.errorbar(
            rows["at"],
            rows["estimate"],
            Z95 * rows["mcse"],
            fmt="none",
            color="black",
            linewidth=0.8,
        )
        sns.scatterplot(
            rows,
            x="at",
            y="estimate",
            hue=hue,
            palette=dict(colours),
            legend=False,
            zorder=3,
            ax=axes,
        )


def _label(axes: Axes, metric: str, scenarios: list[str]) -> None:
    axes.set(title=metric, xlabel="", ylabel="")
    axes.set_xticks(range(len(scenarios)), [name.replace("_", "\n") for name in scenarios])


def _legend(figure: Figure, colours: Mapping[str, str]) -> None:
    handles = [Patch(color=colour, label=name) for name, colour in colours.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=max(len(handles), 1))


def _agreement(replicates: pd.DataFrame) -> pd.DataFrame:
    """The worst case of each scenario, over its replicates and quantities."""
    worst = {
        "mean_gap": "max",
        "sd_gap": "max",
        "rhat": "max",
        "ess_bulk": "min",
        "ess_tail": "min",
        "divergences": "sum",
    }
    rows = [
        {"scenario": scenario, "replicates": own["replicate"].nunique()}
        | {
            metric: own.loc[own["metric"] == metric, "value"].agg(how)
            for metric, how in worst.items()
        }
        for scenario, own in replicates[replicates["table"] == "agreement"].groupby(
            "scenario", observed=True, sort=False
        )
    ]
    return pd.DataFrame(rows, columns=["scenario", "replicates", *worst])
