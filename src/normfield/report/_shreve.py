"""The report's section for SHREVE: slopes, noise, profiles and spatial correlation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from normfield.evaluate import Z95
from normfield.report._maps import draw_map, draw_maps
from normfield.report._panel import Panel
from normfield.report._style import COLOURS, NEUTRAL

_SUBJECTS, _LOCATIONS, _OUTLIERS = 4, 5, 200
_FIELDS = {"intercept": "Intercept", "slope": "Slope", "log_noise": "Log noise SD"}


def panels(tables: Mapping[str, pd.DataFrame]) -> list[Panel]:
    """Panels on the model itself, and then on the scored subjects, if there are any."""
    locations = tables["locations"]
    section = [_population(locations, tables["population"]), _correlation(tables["correlation"])]
    if "slopes" in tables:
        slopes = tables["slopes"].astype({"subject": str, "region": str})
        ranked = slopes.groupby("subject")["slope"].mean().sort_values().index
        shown = list(ranked[np.unique(np.linspace(0, len(ranked) - 1, _SUBJECTS).astype(int))])
        section += [
            _declining(locations, slopes),
            _subject_maps(locations, tables["maps"], shown, "slope", "Subjects' slopes"),
            _subject_maps(locations, tables["maps"], shown, "noise", "Subjects' noise SDs"),
            _profiles(tables["scores"], slopes, shown),
        ]
    if "outliers" in tables:
        section.append(_outliers(tables["outliers"]))
    return section


def _ordered(locations: pd.DataFrame, table: pd.DataFrame, column: str) -> np.ndarray:
    values = table[column].set_axis(table["region"].astype(str))
    return values.reindex(locations["region"].astype(str)).to_numpy(float)


def _population(locations: pd.DataFrame, population: pd.DataFrame) -> Panel:
    titles = {"intercept": "At the first visit", "slope": "Slope", "noise": "Noise SD"}
    maps = {title: _ordered(locations, population, column) for column, title in titles.items()}
    return Panel(
        "The population's fields",
        "Posterior means for a typical subject. Slopes are in the data's units for each unit of "
        "time. The noise SD leaves out the visit effects.",
        draw_maps(locations, maps, columns=3),
    )


def _correlation(curves: pd.DataFrame) -> Panel:
    levels = {"population": "Population", "subject": "Subjects", "visit": "Visit effects"}
    levels = {key: name for key, name in levels.items() if curves["process"].str.match(key).any()}
    colours = dict(zip(_FIELDS, COLOURS, strict=False))
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    panes = dict(zip(levels, figure.subplots(1, len(levels), sharey=True), strict=True))
    for process, curve in curves.groupby("process", sort=False):
        level, _, field = str(process).partition("_")
        axes, colour = panes[level], colours.get(field, NEUTRAL)
        axes.plot(curve["distance"], curve["mean"], color=colour, label=_FIELDS.get(field))
        axes.fill_between(
            curve["distance"], curve["q025"], curve["q975"], color=colour, alpha=0.15, linewidth=0
        )
        axes.set(title=levels[level], xlabel="Distance (longest = 1)", xlim=(0, 1), ylim=(0, 1))
    panes["population"].set_ylabel("Correlation")
    richest = max(panes.values(), key=lambda axes: len(axes.lines))
    figure.legend(*richest.get_legend_handles_labels(), loc="outside right center")
    return Panel(
        "Correlation against distance",
        "How alike two locations are in each process: posterior means and 95% intervals. The "
        "slower a curve falls, the more a location borrows from distant ones.",
        figure,
    )


def _declining(locations: pd.DataFrame, slopes: pd.DataFrame) -> Panel:
    shares = slopes.assign(share=100.0 * (slopes["q975"] < 0)).groupby("region")["share"].mean()
    values = _ordered(locations, shares.reset_index(), "share")
    return Panel(
        "Declining slopes by location",
        f"The share of subjects whose 95% interval for the slope lies below zero. Over all "
        f"locations, {shares.mean():.1f}% of slopes decline in this sense, and "
        f"{(slopes['q025'] > 0).mean():.1%} rise.",
        draw_map(locations, values, label="% of subjects", limits=(0, max(values.max(), 1))),
    )


def _subject_maps(
    locations: pd.DataFrame, maps: pd.DataFrame, shown: list[str], column: str, title: str
) -> Panel:
    subject = maps["subject"].astype(str)
    values = {name: _ordered(locations, maps[subject == name], column) for name in shown}
    return Panel(
        title,
        "Posterior means for subjects spread evenly from the lowest mean slope to the highest. "
        "maps.csv has every subject.",
        draw_maps(locations, values, label=column, shared=True, diverging=column == "slope"),
    )


def _profiles(scores: pd.DataFrame, slopes: pd.DataFrame, shown: list[str]) -> Panel:
    columns = min(_LOCATIONS, slopes["region"].nunique())
    figure = Figure(figsize=(10, 0.3 + 1.9 * len(shown)), layout="constrained")
    grid = figure.subplots(len(shown), columns, squeeze=False, sharex="row")
    for row, subject in zip(grid, shown, strict=True):
        visits = scores[scores["subject"].astype(str) == subject]
        ranked = slopes[slopes["subject"] == subject].sort_values("slope")["region"].to_numpy()
        picked = ranked[np.linspace(0, len(ranked) - 1, columns).astype(int)]
        for axes, region in zip(row, picked, strict=True):
            own = visits[visits["region"].astype(str) == region]
            time, line, reach = own["time"], own["fitted"], Z95 * own["fitted_sd"]
            axes.fill_between(time, line - reach, line + reach, color=COLOURS[0], alpha=0.15, lw=0)
            axes.plot(time, line, color=COLOURS[0])
            axes.plot(time, own["observed"], "o", color=NEUTRAL, markersize=3.5)
            axes.set_title(region, fontsize="small", fontweight="normal")
        row[0].set_ylabel(subject)
    figure.supxlabel("Time", fontsize="medium")
    return Panel(
        "Profiles",
        "The same subjects, at locations from their lowest slope to their highest: measurements, "
        "the fitted line, and the band in which noise and visit effects keep 95% of them.",
        figure,
    )


def _outliers(outliers: pd.DataFrame) -> Panel:
    return Panel(
        "Values removed as outliers",
        f"The outlier rule removed {len(outliers):,} values from the scored subjects. Up to "
        f"{_OUTLIERS} are shown, and outliers.csv has them all.",
        outliers.head(_OUTLIERS),
    )
