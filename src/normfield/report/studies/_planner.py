"""Power and AUROC against the size of a planned cohort, and the smallest designs that suffice."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from normfield.evaluate import Z95
from normfield.report._style import NEUTRAL
from normfield.report._tables import estimate_text, wide
from normfield.report.studies._methods import add_legend, best_auroc, method_colours

_CONTROLS = "subjects.reference"
_WANTED_POWER = 0.8


def draw(tables: Mapping[str, Any]) -> dict[str, Figure | pd.DataFrame]:
    """Every table and figure, by the name of its caption."""
    section, summary = tables["config"], tables["summary"]
    wanted = section.get("wanted_power", _WANTED_POWER)
    detection = tables["detection"]
    detection = detection.reindex(columns=list({*detection, "pattern", "magnitude", "score"}))
    power = _described(detection[detection["metric"] == "power"], section)
    auroc = _described(best_auroc(detection), section)
    lesions = list(pd.concat([power, auroc])["lesion"].unique())
    alarms = summary[summary["metric"] == "false_alarms"]
    return {
        "power": wide(
            pd.concat([power.assign(metric=power["lesion"]), alarms]), [*lesions, "false_alarms"]
        ),
        "auroc": wide(auroc.assign(metric=auroc["lesion"]), lesions),
        "smallest": _smallest(power, wanted),
        "curves": _curves({"Power": power, "AUROC": auroc}, lesions, wanted),
    }


def _described(rows: pd.DataFrame, section: Mapping[str, Any]) -> pd.DataFrame:
    """With each row's number of ``controls``, its ``lesion``, and the ``curve`` that it lies on."""
    shared, scenarios = section["design"], section["scenarios"]
    blocks = {entry.get("cell_of", name) for name, entry in scenarios.items()}
    several = rows["method"].nunique() > 1

    def controls(scenario: str) -> int:
        return (shared["subjects"] | scenarios[scenario].get("subjects", {}))["reference"]

    def curve(scenario: str, method: str) -> str:
        entry = scenarios[scenario]
        words = [f"{k} {v}" for k, v in entry.get("factors", {}).items() if k != _CONTROLS]
        block = [entry.get("cell_of", scenario)] if len(blocks) > 1 or not words else []
        return ", ".join([*[method] * several, *block, *words])

    return rows.assign(
        controls=list(map(controls, rows["scenario"])),
        curve=list(map(curve, rows["scenario"], rows["method"])),
        lesion=[f"{p} {m}" for p, m in zip(rows["pattern"], rows["magnitude"], strict=True)],
    )


def _smallest(power: pd.DataFrame, wanted: float) -> pd.DataFrame:
    """For each lesion and curve, the fewest controls from which on the power is as wanted."""
    rows = []
    for (lesion, curve), own in power.groupby(["lesion", "curve"], sort=False):
        ordered = own.sort_values("controls", ascending=False)
        enough = ordered[(ordered["estimate"] >= wanted).cummin()]
        row = enough.iloc[-1] if len(enough) else ordered.iloc[0]
        controls = str(row["controls"]) if len(enough) else f"not reached by {row['controls']}"
        rows.append((lesion, curve, controls, estimate_text(row["estimate"], row["mcse"])))
    return pd.DataFrame(rows, columns=["lesion", "design", "controls", "power"])


def _curves(panels: Mapping[str, pd.DataFrame], lesions: list[str], wanted: float) -> Figure:
    """A row for each metric and a column for each lesion."""
    colours = method_colours(pd.concat(panels.values())["curve"])
    figure = Figure(figsize=(1 + 2.9 * max(len(lesions), 2), 6.2))
    grid = figure.subplots(2, len(lesions) or 1, sharex=True, sharey="row", squeeze=False)
    sizes = sorted(set(pd.concat(panels.values())["controls"]))
    for line, (name, rows) in zip(grid, panels.items(), strict=True):
        for axes, lesion in zip(line, lesions, strict=False):
            _lines(axes, rows[rows["lesion"] == lesion], colours)
            axes.axhline(wanted if name == "Power" else 0.5, c=NEUTRAL, ls="--", linewidth=0.8)
            axes.set(xscale="log", title=lesion if name == "Power" else "")
            axes.set_xticks(sizes, list(map(str, sizes)))
            axes.minorticks_off()
        line[0].set(ylabel=name, ylim=(0 if name == "Power" else 0.47, 1.02))
    figure.supxlabel("Controls", fontsize=10)
    add_legend(figure, colours)
    return figure


def _lines(axes: Axes, rows: pd.DataFrame, colours: Mapping[str, str]) -> None:
    for (curve, colour), marker in zip(colours.items(), cycle("osD^v")):
        own = rows[rows["curve"] == curve].sort_values("controls")
        x, y, error = (own[key].to_numpy(float) for key in ("controls", "estimate", "mcse"))
        axes.errorbar(x, y, Z95 * error, color=colour, marker=marker, markersize=4, elinewidth=0.8)
