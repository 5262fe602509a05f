"""Do z-scores mean what they say? Histograms, QQ plots, and observed against predicted."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from scipy import stats

from normfield.evaluate import calibration
from normfield.report._panel import Panel
from normfield.report.page._comparison import by_model
from normfield.report.page._contents import Contents, Section
from normfield.report.page._draw import BLUE, GREY, INK, SCORES, finite, grid

Cells = Mapping[str, pd.DataFrame]  # model -> region, and some columns of scores.csv

_SCORES = (*SCORES, "z_paper")
_PREDICTIONS = {"expected": "population mean", "forecast": "forecast", "fitted": "own fit"}
_MOMENTS = {"var": "variance", "tail": "share beyond ±1.96", "kurtosis": "excess kurtosis"}
_HEXAGONS: dict[str, Any] = {"gridsize": 45, "extent": (-5, 5, -5, 5), "bins": "log", "mincnt": 1}
_HEXAGONS |= {"cmap": LinearSegmentedColormap.from_list("", ["#c9dff0", BLUE, INK]), "lw": 0.1}
_MEANING = (
    "A z-score against the population asks whether a value is unusual for someone with these "
    "covariates; one against earlier visits asks whether the subject has changed unusually. For "
    "reference subjects both should follow the standard normal curve."
)
_OWN_FIT = (
    "A score against the subject's own fit has seen the value that it judges, and the fit absorbs "
    "any lasting abnormality. It shows how closely the model follows the data; flag nobody by it."
)


def section(contents: Contents) -> Section:
    """Calibration on held-out subjects if there was a validation, and otherwise on these."""
    validation = contents.validation or {}
    if "heldout" in validation and len(validation["heldout"]):
        cells = dict(iter(validation["heldout"].groupby("model", sort=False, observed=True)))
        text = ["Every value here was scored by a model fitted without that subject."]
        if max(map(len, cells.values())) < validation["metrics"]["n"].max():
            text.append("The first table and three figures show the sample that validation kept.")
    elif contents.checked is not None:
        cells = {contents.model: _reference_cells(contents)}
        text = [
            "These are the tables' reference subjects: everyone, if the model has no --reference. "
            "If it was fitted to them, it looks better here than it will on new people.",
            *contents.sampling,
        ]
    else:
        why = "Judging calibration takes --validation, or at least five reference subjects."
        return Section("Calibration", [why])
    scores = _known(cells, _SCORES)
    if not scores:
        return Section("Calibration", ["This model gives no z-scores for these subjects."])
    text += [_MEANING] * ("z_population" in scores) + [_OWN_FIT] * ("z_fitted" in scores)
    panels = [*_worst(contents), *figures(cells), *_breakdowns(validation, contents.model)]
    return Section("Calibration", text, panels)


def _worst(contents: Contents) -> list[Panel]:
    if contents.trust.checks is None:
        return []
    caption = (
        "The checks behind the line at the top of the page. Ordinary people's scores should have "
        "mean 0 and variance 1 in every region, age band and site. The worst of each is shown, "
        "with the range that chance allows the worst of so many. A check fails if its value is "
        "beyond chance and also large enough to matter."
    )
    checks = contents.trust.checks
    table = checks[["who"] * (checks["who"].nunique() > 1) + ["score", "by", "statistic"]].assign(
        **{"worst": checks["group"], "value": checks["value"].round(2)},
        **{"chance allows": checks.apply("{0[low]:z.2f} to {0[high]:z.2f}".format, axis=1)},
        result=np.where(checks["far"], "FAILS", "passes"),
    )
    return [Panel("The worst region, age band and site", caption, table)]


def figures(cells: Cells) -> list[Panel]:
    """A column for each model, and a row for each kind of score or prediction."""
    scores = _known(cells, _SCORES)
    return [
        Panel(
            "Calibration in numbers",
            "A calibrated score has mean 0, variance 1, a share of 0.05 beyond ±1.96, and no "
            "skewness or excess kurtosis.",
            _moments(cells, scores),
        ),
        Panel(
            "Histograms of z-scores",
            "The dashed curve is the standard normal. A wider histogram flags too many people, "
            "and a narrower one too few. Scores beyond ±5 are counted in the end bars.",
            _by_score(cells, scores, _histogram, "z", "density"),
        ),
        Panel(
            "Normal QQ plots",
            "Points on the diagonal follow the standard normal. Ends that bend away from it are "
            "heavy tails: extreme scores are then commoner than their centile says.",
            _by_score(cells, scores, _quantiles, "normal quantile", "observed quantile"),
        ),
        Panel(
            "Observed against fitted",
            f"Values are standardised {'within' if _by_region(cells) else 'over all'} regions, and "
            "darker cells hold more. The closer to the diagonal, the better the prediction.",
            _agreement(cells),
        ),
    ]


def _reference_cells(contents: Contents) -> pd.DataFrame:
    sample = contents.sample
    wanted = sample.cells.keys() & {"observed", *_SCORES, *_PREDICTIONS}
    columns = {name: sample.cells[name][sample.reference].ravel() for name in wanted}
    region = np.tile(np.arange(len(sample.cohort.space)), sample.reference.sum())
    return pd.DataFrame(columns | {"region": region})


def _known(cells: Cells, names: Iterable[str]) -> list[str]:
    return [n for n in names if any(n in c and c[n].count() > 1 for c in cells.values())]


def _column(frame: pd.DataFrame, name: str) -> np.ndarray:
    return frame[name].to_numpy(float) if name in frame else np.full(len(frame), np.nan)


def _moments(cells: Cells, scores: list[str]) -> pd.DataFrame:
    rows = [
        {"score": score, "model": model, "values": z.size, **calibration(z)}
        | {"skewness": stats.skew(z), "kurtosis": stats.kurtosis(z)}
        for score in scores
        for model, frame in cells.items()
        if (z := finite(_column(frame, score))).size > 1
    ]
    return pd.DataFrame(rows).round(3).rename(columns=_MOMENTS)


def _by_score(
    cells: Cells, scores: list[str], draw: Callable[[Axes, np.ndarray], None], x: str, y: str
) -> Figure:
    figure, axes = _facets(cells, scores)
    for row, score in zip(axes, scores, strict=True):
        for ax, frame in zip(row, cells.values(), strict=True):
            if (z := finite(_column(frame, score))).size > 1:
                draw(ax, z)
    figure.supxlabel(x, fontsize="medium")
    figure.supylabel(y, fontsize="medium")
    return figure


def _facets(cells: Cells, kinds: list[str]) -> tuple[Figure, np.ndarray]:
    """(kinds, models) titled axes; a single model's lie in a row."""
    if len(cells) == 1:
        figure, axes = grid(1, len(kinds), height=2.8)
        for ax, kind in zip(axes.flat, kinds, strict=True):
            ax.set_title(kind)
        return figure, axes.T
    figure, axes = grid(len(kinds), len(cells), height=2.1, sharex=True, sharey=True)
    for ax, model in zip(axes[0], cells, strict=True):
        ax.set_title(model)
    for ax, kind in zip(axes[:, 0], kinds, strict=True):
        ax.set_ylabel(kind, weight="bold")
    return figure, axes


def _histogram(ax: Axes, z: np.ndarray) -> None:
    bins = int(np.clip(np.sqrt(z.size), 10, 50))
    ax.stairs(*np.histogram(z.clip(-5, 5), bins, (-5, 5), density=True), fill=True, color="#8db8dc")
    line = np.linspace(-5, 5, 201)
    ax.plot(line, stats.norm.pdf(line), color=INK, linestyle="--", linewidth=1)


def _quantiles(ax: Axes, z: np.ndarray) -> None:
    normal = stats.norm.ppf((np.arange(z.size) + 0.5) / z.size)
    kept = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], 200)))
    ax.plot(normal[kept], np.sort(z)[kept], ".", color=BLUE, markersize=3)
    ax.axline((0, 0), slope=1, color=INK, linestyle="--", linewidth=1)


def _by_region(cells: Cells) -> bool:
    """Whether each region has enough values for a mean and SD of its own."""
    return all(len(frame) >= 20 * frame["region"].nunique() for frame in cells.values())


def _agreement(cells: Cells) -> Figure:
    names = _known(cells, _PREDICTIONS)
    figure, axes = _facets(cells, [_PREDICTIONS[name] for name in names])
    for column, frame in zip(axes.T, cells.values(), strict=True):
        alike = frame["region"] if _by_region(cells) else np.zeros(len(frame))
        regions = frame["observed"].groupby(alike, observed=True)
        mean = regions.transform("mean").to_numpy(float)
        sd = regions.transform("std").replace(0, np.nan).to_numpy(float)
        y = (_column(frame, "observed") - mean) / sd
        for ax, name in zip(column, names, strict=True):
            x = (_column(frame, name) - mean) / sd
            if (both := np.isfinite(x + y)).any():
                ax.hexbin(x[both].clip(-5, 5), y[both].clip(-5, 5), **_HEXAGONS)
            ax.axline((0, 0), slope=1, color=INK, linestyle="--", linewidth=1)
    figure.supxlabel("predicted (SD)", fontsize="medium")
    figure.supylabel("observed (SD)", fontsize="medium")
    return figure


def _breakdowns(validation: Mapping[str, pd.DataFrame], own: str) -> list[Panel]:
    panels = []
    if "by_region" in validation:
        rows = validation["by_region"].dropna(subset="value")
        names = [n for n in ("z_population_var", "z_change_var") if (rows["metric"] == n).any()]
        caption = (
            "Each dot is a region's variance of z, which should be near 1; bars span the middle "
            "90% of regions. Some spread is chance, and more so with few subjects."
        )
        if names:
            panels.append(Panel("Calibration by region", caption, _strips(rows, names, own)))
    if "by_site" in validation:
        names = [f"z_{z}_{m}" for z in ("population", "change") for m in ("mean", "var", "tail")]
        sites = validation["by_site"].groupby("site", sort=False, observed=True)
        table = pd.concat({site: by_model(rows, names) for site, rows in sites}, names=["site"])
        table = table.reset_index(level="site").dropna(axis=1, how="all").round(3)
        caption = "A mean away from 0, or a variance away from 1, marks a site that fits poorly."
        panels.append(Panel("Calibration by site", caption, table))
    return panels


def _strips(rows: pd.DataFrame, names: list[str], own: str) -> Figure:
    models = list(rows.loc[rows["metric"].isin(names), "model"].unique())
    figure, axes = grid(1, len(names), height=0.7 + 0.45 * len(models), sharey=True)
    for ax, name in zip(axes.flat, names, strict=True):
        for model, part in rows[rows["metric"] == name].groupby("model", observed=True):
            at, values = models.index(model), part["value"].to_numpy()
            shown = values[:: 1 + len(values) // 1000]
            colour = BLUE if model == own else GREY
            ax.plot(shown, at + np.linspace(-0.25, 0.25, len(shown)), ".", c=colour, ms=3)
            ax.plot(np.quantile(values, [0.05, 0.95]), [at, at], color=INK, marker="|")
        ax.axvline(1, color=INK, linestyle="--", linewidth=1)
        ax.set_xlabel(f"variance of {name.removesuffix('_var')}")
    axes[0, 0].set_yticks(range(len(models)), models)
    axes[0, 0].set_ylim(len(models) - 0.5, -0.5)
    return figure
