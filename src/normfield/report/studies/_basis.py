"""The counterparts of Figures 3 to 6 and Tables 1 and 2 of Huertas et al. 2017."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from normfield.report._style import COLOURS, palette
from normfield.report._tables import wide

_ENGINES = {"empirical": "Empirical Bayes", "gibbs": "Full Bayes"}
_KEYS = {
    "spectrum": ["component"],
    "orders": ["order"],
    "holdout": ["engine", "fraction"],
    "relevance": ["function", "level"],
    "contrasts": ["contrast"],
}
_FORWARD = "_forward"  # Such a method repeats a basis, and is drawn in its colour.
_ZOOM = 20  # The last order of the panel for low orders.


def draw(tables: Mapping[str, Any]) -> dict[str, Figure | pd.DataFrame]:
    """Figures have a row of panels for each scenario."""
    summary = tables["summary"]
    bases = {name: name.removesuffix(_FORWARD) for name in tables["spectrum"]["method"].astype(str)}
    by_basis = palette(pd.Series(list(bases.values())))
    colours = {method: by_basis[basis] for method, basis in bases.items()}
    # A table to which no method gave a row has no key columns.
    spectrum, orders, holdout, relevance, contrasts = (
        tables[name].reindex(columns=[*summary.columns, *keys]) for name, keys in _KEYS.items()
    )
    return {
        "figure3_eigenspectrum": _spectrum(spectrum, colours),
        "figure4_model_order": _orders(orders, colours),
        "figure5_held_out": _held_out(holdout, colours),
        "figure6_relevance": _relevance(relevance),
        "table1_bases": _bases(summary),
        "table2_auroc": _auroc(summary, contrasts),
        "held_out": wide(
            holdout,
            ["explained_variance", "stability"],
            index=("scenario", "method", "engine", "fraction"),
        ),
    }


def _rows(
    figure: Figure, table: pd.DataFrame, columns: int, by: tuple[str, ...] = ("scenario",)
) -> Iterator[tuple[np.ndarray, pd.DataFrame]]:
    """A titled row of axes for each scenario, with its part of the table."""
    parts = list(table.groupby(list(by), sort=False))
    figure.set_size_inches(max(6.5, 4.8 * columns), 3.8 * max(len(parts), 1))
    if not parts:
        figure.text(0.5, 0.5, "No method that was run gives this figure.", ha="center")
        return
    for cell, (name, part) in zip(
        figure.subfigures(len(parts), squeeze=False).ravel(), parts, strict=True
    ):
        cell.suptitle(f"Simulated scans: {', '.join(map(str, name))}")
        yield cell.subplots(1, columns, squeeze=False)[0], part


def _metric(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table[table["metric"] == name]


def _spectrum(table: pd.DataFrame, colours: Mapping[str, str]) -> Figure:
    figure = Figure()
    table = table[~table["method"].astype(str).str.endswith(_FORWARD)]
    for (each, running), part in _rows(figure, table, 2):
        for method, rows in part.sort_values("component").groupby("method"):
            style = {"color": colours[str(method)], "label": method}
            each.plot(rows["component"], rows["estimate"], **style)
            running.plot(rows["component"], rows["estimate"].cumsum(), **style)
        each.set(xscale="log", xlabel="Eigenvalue's rank", ylabel="Share of the total")
        running.set(xscale="log", xlabel="Eigenvalues", ylabel="Cumulative share")
        each.legend()
    return figure


def _orders(table: pd.DataFrame, colours: Mapping[str, str]) -> Figure:
    figure = Figure()
    for (whole, zoom), part in _rows(figure, table, 2):
        for method, rows in part.groupby("method"):
            curve = rows.pivot(index="order", columns="metric", values="estimate")
            _band(whole, curve, str(method), colours[str(method)])
            _band(zoom, curve[curve.index <= _ZOOM], str(method), colours[str(method)])
        whole.set(title="All orders", xlabel="Basis functions", ylabel="Explained variance")
        whole.set_xscale("log")
        whole.xaxis.set_major_formatter("{x:g}")
        zoom.set(title="Low orders", xlabel="Basis functions")
        zoom.xaxis.get_major_locator().set_params(integer=True)
        zoom.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _band(axes: Axes, curve: pd.DataFrame, label: str, colour: str) -> None:
    mean, sd = curve["explained_variance"], curve["subject_sd"]
    axes.fill_between(curve.index, mean - sd, mean + sd, color=colour, alpha=0.08, linewidth=0)
    axes.plot(
        curve.index, mean, ".--" if label.endswith(_FORWARD) else ".-", color=colour, label=label
    )


def _held_out(table: pd.DataFrame, colours: Mapping[str, str]) -> Figure:
    figure = Figure()
    for row, part in _rows(figure, _metric(table, "explained_variance"), 2):
        fractions, methods = np.unique(part["fraction"]), sorted(set(part["method"]))
        width = 0.8 / len(methods)
        for axes, (engine, title) in zip(row, _ENGINES.items(), strict=True):
            for method, rows in part[part["engine"] == engine].groupby("method"):
                shift = (methods.index(method) + 0.5) * width - 0.4
                x = np.searchsorted(fractions, rows["fraction"]) + shift
                style = {"color": colours[str(method)], "label": method}
                if str(method).endswith(_FORWARD):
                    style |= {"hatch": "////", "edgecolor": "white"}
                axes.bar(x, rows["estimate"], width, yerr=2 * rows["mcse"].fillna(0), **style)
            axes.set_xticks(range(len(fractions)), [f"{share:.0%}" for share in fractions])
            axes.set(title=title, xlabel="Voxels used for training")
            axes.set_ylim(min(0, part["estimate"].min()), 1)
        row[0].set_ylabel("Explained variance")
        row[1].legend(*row[0].get_legend_handles_labels(), loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _relevance(table: pd.DataFrame) -> Figure:
    figure = Figure()
    for row, part in _rows(figure, table, 2, by=("scenario", "method")):
        for axes, (engine, title) in zip(row, _ENGINES.items(), strict=True):
            rows = _metric(part, engine)
            shade = np.unique(rows["level"], return_inverse=True)[1] % 2
            axes.vlines(rows["function"], 0, rows["estimate"], [COLOURS[s] for s in shade])
            axes.set(title=title, xlabel="Basis function (the colour changes with the level)")
            axes.set_ylim(0, 1.05 * part.loc[part["metric"].isin(_ENGINES), "estimate"].max())
        row[0].set_ylabel("Relevance")
    return figure


def _bases(summary: pd.DataFrame) -> pd.DataFrame:
    sizes = _metric(summary, "functions").rename(columns={"estimate": "functions"})
    measured = wide(summary, ["correlation", "explained_variance"])
    return sizes[["scenario", "method", "functions"]].merge(measured)


def _auroc(summary: pd.DataFrame, contrasts: pd.DataFrame) -> pd.DataFrame:
    names = {"auroc": "mean", "auroc_shuffled": "shuffled"}
    overall = summary.assign(metric=summary["metric"].replace(names))
    rows = pd.concat([contrasts.assign(metric=contrasts["contrast"]), overall])
    return wide(rows, [*contrasts["contrast"].dropna().unique(), *names.values()])
