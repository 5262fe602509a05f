"""Tables 1 to 3 of Su et al. (2024), and two figures, from the study's tidy tables."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from normfield.evaluate import Z95
from normfield.report._style import COLOURS, NEUTRAL
from normfield.report._tables import wide

_RECOVERY = ("abs_bias", "mae", "coverage", "interval_length", "rmse")
_PREDICTION = ("mspe", "coverage", "interval_length")
_FIELDS = ("intercept", "slope", "log_noise")


def draw(tables: Mapping[str, Any]) -> dict[str, Figure | pd.DataFrame]:
    summary = tables["summary"]
    ours = [f"{scenario}_{m}" for scenario in ("cells", "visit") for m in _PREDICTION]
    papers = [f"{scenario}_signal_{m}" for scenario in ("cells", "visit") for m in _PREDICTION]
    criteria = ["waic", "loo", "p_waic", "p_loo"]
    fit = wide(summary, criteria, digits=0).merge(
        wide(summary, ["waic_unreliable", "loo_unreliable"]), how="left"
    )
    return {
        "table1_slopes": wide(summary, [f"slope_{metric}" for metric in _RECOVERY]),
        "table1_intercepts": wide(summary, [f"intercept_{metric}" for metric in _RECOVERY]),
        "table1_spread": _spread(tables["cells"]),
        "table2_fit": fit,
        "table2_prediction": wide(summary, ours),
        "table2_signal": wide(summary, papers),
        "table3_parameters": _parameters(tables["parameters"], tables["config"]),
        "slopes": _dots(
            summary,
            {
                "slope_rmse": "Slope RMSE",
                "slope_coverage": "Coverage of 95% intervals",
                "slope_interval_length": "Interval length",
            },
        ),
        "forecasts": _dots(
            summary,
            {
                "visit_mspe": "Squared error at the last visit",
                "visit_coverage": "Coverage, with noise and visit effect",
                "visit_signal_coverage": "Coverage, of the line alone",
            },
        ),
    }


def _spread(cells: pd.DataFrame) -> pd.DataFrame:
    """The paper's layout: each slope's figure over replicates, then its spread over slopes."""
    rows = []
    for (scenario, method), own in cells.groupby(["scenario", "method"], sort=False):
        error = own[own["metric"] == "slope_error"]
        scatter = error["mcse"].fillna(0) ** 2 * (error["replicates"] - 1)
        by_slope = {
            "abs_bias": error["estimate"].abs(),
            "coverage": own.loc[own["metric"] == "slope_coverage", "estimate"],
            "interval_length": own.loc[own["metric"] == "slope_length", "estimate"],
            "rmse": np.sqrt(error["estimate"] ** 2 + scatter),
        }
        rows.append(
            {"scenario": scenario, "method": method}
            | {
                name: _interval(values.mean(), *values.quantile([0.025, 0.975]))
                for name, values in by_slope.items()
            }
        )
    return pd.DataFrame(rows, columns=None if rows else ["scenario", "method"])


def _parameters(parameters: pd.DataFrame, config: Mapping[str, Any]) -> pd.DataFrame:
    """Posterior means and intervals with and without visit effects, beside the truth."""
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    shown = parameters[parameters["method"].isin(["shreve", "shre"])]
    for (scenario, method), own in shown.groupby(["scenario", "method"], sort=False):
        truth = _truth(config["design"], config["scenarios"][scenario])
        for name, posterior in own.groupby("parameter", sort=False):
            keys = {"scenario": scenario, "parameter": name, "truth": f"{truth[name]:.2f}"}
            estimate = posterior.set_index("metric")["estimate"][["mean", "q025", "q975"]]
            rows.setdefault((scenario, name), keys)[method] = _interval(*estimate)
    return pd.DataFrame(rows.values(), columns=["scenario", "parameter", "truth", "shreve", "shre"])


def _truth(design: Mapping[str, Any], scenario: Mapping[str, Any]) -> dict[str, float]:
    means = scenario.get("mean", design["mean"])
    truth = {f"mean_{field}": value for field, value in zip(_FIELDS, means, strict=True)}
    visit = design["visit"] | scenario.get("visit", {})
    truth |= {f"visit_{name}": value for name, value in visit.items()}
    pairs = map("_".join, combinations(_FIELDS, 2))
    kinds = {"sd": _FIELDS, "lengthscale": _FIELDS, "correlation": tuple(pairs)}
    for level in ("population", "subject"):
        for kind, values in (design[level] | scenario.get(level, {})).items():
            prefix = f"{level}_{kind.replace('correlation', 'corr')}"
            truth |= {f"{prefix}_{name}": v for name, v in zip(kinds[kind], values, strict=True)}
    return truth


def _interval(mean: float, low: float, high: float) -> str:
    return f"{mean:z.2f} ({low:z.2f}, {high:z.2f})"


def _dots(summary: pd.DataFrame, titles: Mapping[str, str]) -> Figure:
    """A panel for each metric and a line for each method, with 95% Monte Carlo intervals."""
    rows = summary[summary["metric"].isin(list(titles))]
    several = rows["scenario"].nunique() > 1
    rows = rows.assign(
        label=rows["scenario"] + ": " + rows["method"] if several else rows["method"]
    )
    labels = list(dict.fromkeys(rows["label"]))
    figure = Figure(figsize=(10, 1 + 0.27 * max(len(labels), 2)))
    panels = figure.subplots(1, len(titles), sharey=True)
    for axes, (metric, title) in zip(panels, titles.items(), strict=True):
        own = rows[rows["metric"] == metric].set_index("label").reindex(labels)
        reach = Z95 * own["mcse"].fillna(0)
        axes.errorbar(own["estimate"], range(len(labels)), xerr=reach, fmt="o", color=COLOURS[0])
        axes.set_title(title)
        if "coverage" in metric:
            axes.axvline(0.95, color=NEUTRAL, linestyle="--", linewidth=1)
    panels[0].set_yticks(range(len(labels)), labels)
    panels[0].invert_yaxis()
    return figure
