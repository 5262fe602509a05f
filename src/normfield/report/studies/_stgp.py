"""The STGP study's tables and figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.image import AxesImage

from normfield.report import _style
from normfield.report._maps import palette
from normfield.report._tables import wide


def draw(tables: Mapping[str, Any]) -> dict[str, Figure | pd.DataFrame]:
    """Forecast accuracy, recovery of the truth, and the paper's Figures 1 to 3 and 8."""
    summary = tables["summary"]
    return {
        "accuracy": _accuracy(summary),
        "recovery": wide(summary, ["least_canonical_correlation", "adjusted_rand"]),
        "eigenvalues": _eigenvalues(_last_method(tables["eigenvalues"], "share")),
        "eigenfunctions": _eigenfunctions(_last_method(tables["eigenfunctions"], "estimated")),
        "errors": _errors(tables["errors"].query("metric == 'mspe'")),
    }


def _accuracy(summary: pd.DataFrame) -> pd.DataFrame:
    errors = summary.query("metric == 'rtmspe'")
    plain = errors.query("method == 'mean'").set_index("scenario")["estimate"]
    ratio = errors["estimate"] / errors["scenario"].map(plain)
    ratios = errors.assign(metric="ratio_to_mean", estimate=ratio, mcse=np.nan)
    return wide(pd.concat([summary, ratios]), ["rtmspe", "ratio_to_mean", "coverage"], digits=4)


def _last_method(table: pd.DataFrame, metric: str) -> pd.DataFrame:
    """In each scenario, the rows of the last method that gave ``metric``."""
    methods = table[table["metric"] == metric].groupby("scenario")["method"].last()
    return table[table["method"] == table["scenario"].map(methods)]


def _by_scenario(
    table: pd.DataFrame, size: tuple[float, float], across: bool
) -> tuple[Figure, list[tuple[SubFigure, pd.DataFrame]]]:
    """A figure with a titled part of ``size`` for each scenario, and each part's rows."""
    groups = list(table.groupby("scenario", sort=False))
    shape = (1, len(groups) or 1) if across else (len(groups) or 1, 1)
    figure = Figure(figsize=(size[0] * shape[1], size[1] * shape[0]))
    parts = figure.subfigures(*shape, squeeze=False).ravel()
    for part, (scenario, _) in zip(parts, groups, strict=False):
        part.suptitle(str(scenario), fontweight="bold")
    return figure, [(part, rows) for part, (_, rows) in zip(parts, groups, strict=False)]


def _eigenvalues(table: pd.DataFrame) -> Figure:
    figure, parts = _by_scenario(table, (4.2, 3.2), across=True)
    for part, rows in parts:
        axes = part.subplots()
        axes.bar(rows["component"], rows["estimate"], color=_style.COLOURS[0])
        axes.errorbar(rows["component"], rows["estimate"], 2 * rows["mcse"], fmt="none", color="k")
        axes.set(xlabel="Component", ylabel="Share of the variance", ylim=(0, 1))
        axes.set_xticks(rows["component"])
    return figure


def _eigenfunctions(table: pd.DataFrame) -> Figure:
    figure, parts = _by_scenario(table, (7.5, 4.6), across=False)
    for part, rows in parts:
        grid = part.subplots(2, rows["component"].nunique(), squeeze=False)
        reach = rows["estimate"].abs().max()
        for column, (k, own) in zip(grid.T, rows.groupby("component"), strict=True):
            for axes, kind in zip(column, ("true", "estimated"), strict=True):
                pixels, title = own[own["metric"] == kind], f"{kind} ψ{k:.0f}"
                image = _show(axes, pixels, title, cmap=palette(True), vmin=-reach, vmax=reach)
        part.colorbar(image, ax=grid, shrink=0.7)
    return figure


def _errors(table: pd.DataFrame) -> Figure:
    figure, parts = _by_scenario(table.assign(estimate=table["estimate"] ** 0.5), (8, 2.9), False)
    for part, rows in parts:
        row = part.subplots(1, rows["method"].nunique(), squeeze=False)[0]
        limits = {"vmin": rows["estimate"].min(), "vmax": rows["estimate"].max()}
        for axes, (method, own) in zip(row, rows.groupby("method", sort=False), strict=True):
            image = _show(axes, own, str(method), cmap=palette(False), **limits)
        part.colorbar(image, ax=row, shrink=0.85, label="rtMSPE")
    return figure


def _show(axes: Axes, pixels: pd.DataFrame, title: str, **colours: Any) -> AxesImage:
    axes.set_title(title, fontweight="normal")
    axes.set_axis_off()
    plane = pixels.pivot(index="column", columns="row", values="estimate")
    return axes.imshow(plane, origin="lower", **colours)
