"""Tables and figures of the normative study."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from normfield.report._tables import wide
from normfield.report.studies._by_scenario import coverage_plot, detection_plot, spread_plot
from normfield.report.studies._nested_loop import nested_loop_plot
from normfield.report.studies._zip import zip_plot

_OVERVIEW = ("map_mse", "z_population_var", "z_change_var", "mae")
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
_BENCHMARKS = ("independent", "longitudinal", "regionwise", "oracle")
"""Those of our methods that the two tables about the spatial models leave out."""


def draw(tables: Mapping[str, Any]) -> dict[str, Figure | pd.DataFrame]:
    """Every table and figure, by the name of its caption."""
    return outputs(tables) | {"agreement": _agreement(tables["replicates"])}


def outputs(tables: Mapping[str, Any]) -> dict[str, Figure | pd.DataFrame]:
    """Those that the sensitivity study has too."""
    summary, detection, paired = tables["summary"], tables["detection"], tables["differences"]
    rows = tables["replicates"]
    z_metrics = [[f"{score}_{name}" for name in ("mean", "var", "tail")] for score in _SCORES]
    keys = ("scenario", "pattern", "magnitude", "method", "score")
    detection = detection.reindex(columns=list(dict.fromkeys([*detection, *keys])))
    return {
        "overview": wide(summary, _OVERVIEW),
        "map_error": _across(summary[summary["metric"] == "map_mse"], "method", ["scenario"]),
        "error_rates": wide(summary[~summary["method"].isin(_BENCHMARKS)], _RATES),
        "auroc": _auroc(detection),
        "accuracy": wide(summary, _ACCURACY),
        "calibration": wide(summary, [metric for line in z_metrics for metric in line]),
        "intervals": wide(summary, ("mean_coverage", "map_coverage", "z_change_spread")),
        "forecasts": wide(summary, ("mae", "msll")),
        "paired": wide(
            paired[paired["table"] == "summary"], ("mse", "map_mse", "mae", "msll"), digits=4
        ),
        "detection": wide(
            detection, ("sensitivity", "specificity", "ppv", "auroc", "power"), index=keys
        ),
        "accuracy_plot": spread_plot(rows, summary, [["bias"], ["mse"], ["map_mse"]]),
        "calibration_plot": spread_plot(rows, summary, z_metrics),
        "coverage_plot": coverage_plot(summary),
        "detection_plot": detection_plot(detection, summary),
        "nested_loop_plot": nested_loop_plot(summary, detection, tables["config"]),
        "zip_plot": zip_plot(rows, summary),
    }


def _across(rows: pd.DataFrame, column: str, index: Sequence[str]) -> pd.DataFrame:
    """One metric, with a column for each value of ``column``."""
    return wide(rows.assign(metric=rows[column]), list(rows[column].unique()), index=index)


def _auroc(detection: pd.DataFrame) -> pd.DataFrame:
    """A column for each score. The method is named unless ``spatial`` is the only one."""
    rows = detection[(detection["metric"] == "auroc") & ~detection["method"].isin(_BENCHMARKS)]
    method = ["method"] if set(rows["method"]) != {"spatial"} else []
    return _across(rows, "score", ["scenario", *method, "pattern", "magnitude"])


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
