"""Centile curves of the reference population, with the subjects on them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from normfield.report._layout import shorten
from normfield.report._panel import Panel
from normfield.report.page._contents import Contents, Curves, Scored, Section
from normfield.report.page._deviations import leading
from normfield.report.page._draw import BLUE, INK, ORANGE, grid, paths

CENTILES = (2.5, 10, 25, 50, 75, 90, 97.5)


def section(contents: Contents) -> Section:
    """The curves of the regions with the most extreme scores."""
    curves = contents.curves
    if curves is None:
        why = (
            "The model has no covariate, such as age, along which to draw curves for these tables."
            if "expected" in contents.sample.cells
            else "This model describes each image and has no population curve."
        )
        return Section("Centile curves", [why])
    held = f" Curves are for {', '.join(curves.held)}." if curves.held else ""
    caption = (
        "The 2.5th, 10th, 25th, 50th, 75th, 90th and 97.5th centiles, in the regions with the "
        f"most extreme scores; the subject view draws any other.{held} Each visit is placed at its "
        "own centile, which adjusts for its other covariates, and lines join a subject's visits."
        + ("" if contents.sample.reference.all() else " Orange is outside the reference.")
    )
    figure = _chart(curves, contents.sample, leading(contents, 3))
    return Section("Centile curves", contents.sampling, [Panel("Centiles", caption, figure)])


def _chart(curves: Curves, sample: Scored, places: np.ndarray) -> Figure:
    figure, axes = grid(len(curves.levels), len(places), height=2.8, sharex=True)
    x, level = curves.place(sample.cohort)
    for (row, column), ax in np.ndenumerate(axes):
        place = places[column]
        mean, sd = curves.mean[row, :, place], curves.sd[row, :, place]
        _fan(ax, curves.grid, mean, sd)
        z = sample.cells["z_population"][:, place]
        y = np.interp(x, curves.grid, mean) + z * np.interp(x, curves.grid, sd)
        for colour, group in ((INK, sample.reference), (ORANGE, ~sample.reference)):
            rows = group & (level == row)
            line = paths(sample.cohort.subject_index[rows], x[rows], y[rows])
            ax.plot(*line, ".-", color=colour, markersize=3, linewidth=0.5, alpha=0.55)
        if row:
            ax.sharey(axes[0, column])
        else:
            ax.set_title(shorten(sample.cohort.space.names[place], 36), fontsize="medium")
    for ax, name in zip(axes[:, 0], curves.levels, strict=True):
        ax.set_ylabel(shorten(f"{curves.by} = {name}", 36) if curves.by else "value")
    for ax in axes.flat:
        ax.autoscale()
    figure.supxlabel(curves.label, fontsize="medium")
    return figure


def _fan(ax: Axes, x: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> None:
    for z in ndtri(np.array(CENTILES[4:]) / 100):
        ax.fill_between(x, mean - z * sd, mean + z * sd, color=BLUE, alpha=0.13, linewidth=0)
    ax.plot(x, mean, color=BLUE, linewidth=1.5)
