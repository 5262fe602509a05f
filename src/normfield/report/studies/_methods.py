"""What the figures that compare methods share: colours, a legend, and each metric's target."""

from collections.abc import Iterable, Mapping
from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from normfield.report._style import palette

_MORE_COLOURS = ("#000000", "#B2182B", "#A6D854", "#9E9AC8", "#E7CB00", "#00CED1", "#FB9A99")
_LEGEND_COLUMNS = 7
_TARGETS = {"bias": 0, "mean": 0, "var": 1, "tail": 0.05, "alarms": 0.05, "coverage": 0.95}


def method_colours(methods: Iterable[str]) -> dict[str, str]:
    """The usual colours, and further ones where so many methods would have to share those."""
    colours, spare = palette(methods), cycle(_MORE_COLOURS)
    earlier: set[str] = set()
    for name, colour in colours.items():
        colours[name] = next(spare) if colour in earlier else colour
        earlier.add(colour)
    return colours


def add_legend(figure: Figure, colours: Mapping[str, str]) -> None:
    """Name the colours above the figure."""
    handles = [Patch(color=colour, label=name) for name, colour in colours.items()]
    columns = min(max(len(handles), 1), _LEGEND_COLUMNS)
    figure.legend(handles, list(colours), loc="outside upper center", ncols=columns)


def target_of(metric: str) -> float | None:
    """The value that a calibrated, unbiased method has; None where less or more is better."""
    return _TARGETS.get(metric.rpartition("_")[2])


def mark_target(axes: Axes, metric: str) -> None:
    """Draw the metric's target as a dashed line, if it has one."""
    if (target := target_of(metric)) is not None:
        axes.axhline(target, color="black", linestyle="--", linewidth=0.8)


def best_auroc(detection: pd.DataFrame) -> pd.DataFrame:
    """For each scenario, method and lesion, the row of the score with the highest AUROC."""
    rows = detection[detection["metric"] == "auroc"].dropna(subset="estimate")
    best = rows.groupby(["scenario", "method", "pattern", "magnitude"], sort=False)["estimate"]
    return rows.loc[best.idxmax()]
