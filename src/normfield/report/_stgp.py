"""The report's section on the spatio-temporal Gaussian process."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from normfield.report._maps import draw_maps
from normfield.report._panel import Panel
from normfield.report._style import COLOURS, NEUTRAL

_EIGENVALUES = 30


def panels(tables: Mapping[str, pd.DataFrame]) -> list[Panel]:
    """The components, the clusters and, where subjects return, the forecasts' errors."""
    locations = tables["locations"]
    fields = tables["fields"].set_index("region").loc[locations["region"]]
    section = []
    if len(tables["eigenvalues"]):
        section += [_eigenvalues(tables["eigenvalues"]), _components(locations, fields)]
    section += [_partition(locations, fields), _clusters(tables["clusters"])]
    if tables["mixtures"]["clusters"].nunique() > 1:
        section.append(_search(tables["mixtures"]))
    if "scores" in tables and tables["scores"]["forecast"].notna().any():
        section.append(_errors(locations, tables["scores"]))
    return section


def _eigenvalues(table: pd.DataFrame) -> Panel:
    figure = Figure(figsize=(6.6, 2.8), layout="constrained")
    axes, shown = figure.subplots(), table.head(_EIGENVALUES)
    axes.bar(shown["component"], shown["share"], color=np.where(shown["kept"], COLOURS[0], "#bbb"))
    axes.set(xlabel="Component", ylabel="Share of the variance")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    kept = table[table["kept"]]
    caption = (
        f"The model keeps the first {len(kept)} (blue), which hold {kept['share'].sum():.0%} of "
        "the variance of the subjects' smoothed deviations from the mean."
    )
    return Panel("Principal components", caption, figure)


def _components(locations: pd.DataFrame, fields: pd.DataFrame) -> Panel:
    maps = {}
    for name in fields.filter(like="component_"):
        _, number, when = name.split("_")
        maps[f"Component {number}, {when} time"] = fields[name]
    caption = (
        "The deviation of a subject who scores one SD on each leading component, at the first "
        "and last fitted times. A component's sign is arbitrary."
    )
    return Panel("Ways in which subjects differ", caption, _maps(locations, maps, "Deviation"))


def _partition(locations: pd.DataFrame, fields: pd.DataFrame) -> Panel:
    maps = {"Cluster": fields["cluster"], "Local SD": fields["local_sd"]}
    caption = (
        "What the mean and components leave is local noise. Locations whose noise moves together "
        "form a cluster, with its own correlation in space and time."
    )
    return Panel("Clusters and local noise", caption, _maps(locations, maps, "", shared=False))


def _clusters(table: pd.DataFrame) -> Panel:
    caption = (
        "REML estimates. The nugget is the share of noise that is uncorrelated; ranges are in "
        "the units of the time column and the coordinates."
    )
    return Panel("Local covariance by cluster", caption, table)


def _search(table: pd.DataFrame) -> Panel:
    figure = Figure(figsize=(6.6, 2.8), layout="constrained")
    axes, best = figure.subplots(), table.groupby("clusters")["bic"].min()
    axes.plot(best - best.min(), "o-", color=COLOURS[0])
    axes.axvline(best.idxmin(), color=NEUTRAL, linestyle=":")
    axes.set(xlabel="Clusters", ylabel="BIC above the best")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    caption = "The mixture with the least BIC is used. --option clusters=K sets the number instead."
    return Panel("Number of clusters", caption, figure)


def _errors(locations: pd.DataFrame, scores: pd.DataFrame) -> Panel:
    later = scores.dropna(subset=["observed", "forecast"])
    columns = {"Population mean": "expected", "Forecast": "forecast"}
    squares = pd.DataFrame({k: (later["observed"] - later[c]) ** 2 for k, c in columns.items()})
    errors = squares.groupby(later["region"].astype(str)).mean().reindex(locations["region"]) ** 0.5
    plain, own = squares.mean() ** 0.5
    caption = (
        f"Root mean squared error at the later visits of {later['subject'].nunique()} subjects: "
        f"{plain:.3g} for the population mean and {own:.3g} for the forecast from earlier visits. "
        "Both flatter the model if it was fitted on these subjects."
    )
    return Panel("Forecast error", caption, _maps(locations, dict(errors.items()), "RMSE"))


def _maps(
    locations: pd.DataFrame, maps: Mapping[str, pd.Series], label: str, shared: bool = True
) -> Figure:
    """Maps; or curves, where the locations lie along one axis such as a tract."""
    axes_known = [axis for axis in "xyz" if axis in locations and locations[axis].nunique() > 1]
    if len(axes_known) != 1:
        return draw_maps(locations, maps, label=label, shared=shared)
    rows, position = -(-len(maps) // 2), locations[axes_known[0]].to_numpy()
    figure, order = Figure(figsize=(8, 0.6 + 1.7 * rows), layout="constrained"), position.argsort()
    grid = figure.subplots(rows, 2, sharex=True, sharey=shared, squeeze=False)
    for axes, (title, values) in zip(grid.ravel(), maps.items(), strict=True):
        axes.plot(position[order], values.to_numpy()[order], ".-", markersize=3)
        axes.set_title(title)
    figure.supxlabel("Position", fontsize="medium")
    figure.supylabel(label, fontsize="medium")
    return figure
