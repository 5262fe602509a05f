"""Centile curves of the reference population, with the subjects on them."""

import numpy as np
from matplotlib.figure import Figure

from normfield.report._centiles import Curves, draw_centiles, draw_visits
from normfield.report._layout import chart_title, shorten
from normfield.report._panel import Panel
from normfield.report.page._contents import Contents, Section
from normfield.report.page._deviations import leading
from normfield.report.page._draw import INK, ORANGE, grid


def section(contents: Contents) -> Section:
    """The curves of the regions with the most extreme scores."""
    curves = contents.curves
    if curves is None:
        why = (
            "The model has no covariate, such as age, along which to draw curves for these tables."
            if contents.score == "z_population"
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
    figure = _chart(contents, curves, leading(contents, 3))
    return Section("Centile curves", contents.sampling, [Panel("Centiles", caption, figure)])


def _chart(contents: Contents, curves: Curves, places: np.ndarray) -> Figure:
    figure, axes = grid(len(curves.levels), len(places), height=2.8, sharex=True)
    sample = contents.sample
    x, level = curves.place(sample.cohort)
    for (row, column), ax in np.ndenumerate(axes):
        place = places[column]
        draw_centiles(ax, curves, row, place)
        y = curves.adjusted(row, place, sample.cohort, sample.cells["z_population"][:, place])
        for colour, group in ((INK, sample.reference), (ORANGE, ~sample.reference)):
            rows = group & (level == row)
            draw_visits(ax, sample.cohort.subject[rows], x[rows], y[rows], colour, bold=False)
        if row:
            ax.sharey(axes[0, column])
        else:
            ax.set_title(chart_title(contents.names[place]), fontsize="medium")
    for ax, name in zip(axes[:, 0], curves.levels, strict=True):
        ax.set_ylabel(shorten(f"{curves.by} = {name}", 36) if curves.by else "value")
    for ax in axes.flat:
        ax.autoscale()
    figure.supxlabel(curves.label, fontsize="medium")
    return figure
