"""Centile charts: a population's quantiles along one covariate, and visits placed among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtri

from normfield.cohort import Cohort
from normfield.report._style import COLOURS

CENTILES = (2.5, 10.0, 25.0, 50.0, 75.0, 90.0, 97.5)
KNOTS = np.array([-5, -3, *ndtri(np.array(CENTILES) / 100), 3, 5])
"""The normal scores at which curves are kept: those of ``CENTILES``, and two more in each tail."""
DRAWN = slice(2, -2)


@dataclass(frozen=True)
class Curves:
    """The reference population along one covariate, with the others held fixed.

    Attributes:
        axis: The covariate's name; None for the time of a visit.
        elapsed: Whether that time runs from each subject's first visit.
        grid: (points,) Its values.
        by: The covariate that has a curve for each of its ``levels``, if any.
        quantiles: (levels, knots, points, locations) The value at each of ``KNOTS``.
        fixed: The value of each other covariate.
        site: The site that the curves are for, if the model has sites.
    """

    axis: str | None
    elapsed: bool
    label: str
    grid: np.ndarray
    by: str | None
    levels: tuple[str, ...]
    quantiles: np.ndarray
    fixed: Mapping[str, object]
    site: str | None

    @property
    def held(self) -> list[str]:
        """The fixed covariates and the site, as ``name = value``."""
        values = {**self.fixed, **({} if self.site is None else {"site": self.site})}
        return [f"{name} = {level_name(value)}" for name, value in values.items()]

    def describes(self, cohort: Cohort) -> np.ndarray:
        """(visits,) Whether a visit has the very covariates and site that the curves are for."""
        alike = [cohort.covariates[name] == value for name, value in self.fixed.items()]
        sites = np.full(len(cohort), True) if self.site is None else cohort.site == self.site
        return np.logical_and.reduce(np.vstack([sites, *alike]))

    def adjusted(self, level: int, location: int, cohort: Cohort, z: np.ndarray) -> np.ndarray:
        """(visits,) Each measurement; or, for other covariates, the value at its own centile."""
        x, own_level = self.place(cohort)
        unchanged = self.describes(cohort) & (own_level == level)
        return np.where(unchanged, cohort.values[:, location], self.value(level, location, x, z))

    def place(self, cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
        """(visits,) Each visit's position on the axis, and the number of its level."""
        x = positions(cohort, self.axis, self.elapsed)
        if self.by is None:
            return x, np.zeros(len(cohort), dtype=int)
        return x, pd.Index(self.levels).get_indexer(cohort.covariates[self.by].map(level_name))

    def value(self, level: int, location: int, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """(visits,) The values that have the normal scores ``z`` at ``x``, by interpolation."""
        table = self.quantiles[level, :, :, location]
        between = RegularGridInterpolator(
            (KNOTS, self.grid), table, bounds_error=False, fill_value=None
        )
        return between((z, x))


def positions(cohort: Cohort, axis: str | None, elapsed: bool) -> np.ndarray:
    """(visits,) A covariate, or else the time of each visit."""
    if axis is not None:
        return cohort.covariates[axis].to_numpy(float)
    return cohort.elapsed if elapsed else cohort.time


def level_name(value: object) -> str:
    """A category as text; 1.0 is ``1``."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def draw_centiles(axes: Axes, curves: Curves, level: int, location: int) -> None:
    """Draw the bands of one location, with the outer and middle centiles named at their ends."""
    quantiles = curves.quantiles[level, DRAWN, :, location]
    draw_bands(axes, curves.grid, quantiles, CENTILES)
    for k in (0, len(CENTILES) // 2, -1):
        end = (curves.grid[-1], quantiles[k, -1])
        style: dict[str, Any] = {"color": COLOURS[0], "fontsize": "x-small", "va": "center"}
        axes.annotate(f"{CENTILES[k]:g}", end, (2, 0), textcoords="offset points", **style)
    axes.margins(x=0.07)


def draw_bands(
    axes: Axes,
    x: np.ndarray,
    quantiles: np.ndarray,
    centiles: Sequence[float],
    colour: str = COLOURS[0],
    *,
    shaded: bool = True,
) -> None:
    """Draw the rows of (centiles, points) ``quantiles``, and shade between those that mirror."""
    for centile, curve in zip(centiles, quantiles, strict=True):
        mirror = np.flatnonzero(np.isclose(centiles, 100 - centile))
        if centile == 50 or not (shaded and len(mirror)):
            outermost = centile in (centiles[0], centiles[-1])
            style, width = (
                ("-", 2.0) if centile == 50 else ("--", 1.1) if outermost else ("-", 0.35)
            )
            axes.plot(x, curve, style, color=colour, linewidth=width)
        elif centile < 50:
            axes.fill_between(x, curve, quantiles[mirror[0]], color=colour, alpha=0.14, linewidth=0)


def draw_visits(
    axes: Axes, subject: np.ndarray, x: np.ndarray, y: np.ndarray, colour: str, *, bold: bool
) -> None:
    """Draw visits as points, with lines between those of one subject."""
    line = paths(subject, x, y)
    if bold:
        axes.plot(*line, "o-", color=colour, markersize=7, markeredgecolor="white", linewidth=1.6)
    else:
        axes.plot(*line, ".-", color=colour, markersize=3, linewidth=0.5, alpha=0.55)


def paths(subject: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates for one line that is lifted between subjects."""
    breaks = np.flatnonzero(subject[1:] != subject[:-1]) + 1
    return np.insert(x.astype(float), breaks, np.nan), np.insert(y, breaks, np.nan)
