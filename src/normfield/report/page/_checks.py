"""Posterior predictive checks: do cohorts simulated from the model look like the real one?"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from normfield.evaluate import Z95
from normfield.report._panel import Panel
from normfield.report.page._contents import Contents, Section
from normfield.report.page._draw import BLUE, INK, finite, grid

_TITLE = "Posterior predictive checks"
_EDGES = np.linspace(-5, 5, 41)
_LEVELS = np.linspace(0, 100, 101)
_CURVES = {
    "density": ("All z-scores", "z", "density"),
    "region": ("Spread within each region", "regions, in rank order (%)", "RMS of z"),
    "burden": ("Burden of each subject", "subjects, in rank order (%)", "mean |z|"),
    "change": ("Change between visits", "regions, in rank order (%)", "RMS change in z"),
}


def section(contents: Contents) -> Section:
    """The reference subjects beside their replicates, or why there are none."""
    checked = contents.checked
    if checked is None:
        return Section(_TITLE, ["These checks need at least five reference subjects."])
    if not contents.replicates:
        return Section(_TITLE, ["This model does not simulate new subjects, so there are none."])
    real, *simulated = (
        discrepancies(z, checked.cohort.subject_index, checked.cohort.space.edges)
        for z in (checked.cells["z_population"], *contents.replicates)
    )
    text = (
        f"The model simulated {len(simulated)} cohorts of new people, with the covariates, visit "
        f"times and gaps of {len(checked.cohort.subjects):,} reference subjects. Where the real "
        "cohort stands out, the model misses something."
    )
    curves = "The dark line is the real cohort; the band holds 95% of the simulated ones."
    numbers = (
        "The last column is the share of simulated cohorts with a value at least as large as the "
        "real one. A share near 0 or 1 marks a feature that the model does not reproduce."
    )
    panels = [
        Panel("Real and simulated cohorts", curves, _bands(real, simulated)),
        Panel("Real and simulated summaries", numbers, _table(real, simulated)),
    ]
    return Section(_TITLE, [text, *contents.held_out], panels)


def discrepancies(
    z: np.ndarray, subject: np.ndarray, edges: np.ndarray | None
) -> dict[str, np.ndarray | float]:
    """Curves and single numbers that describe (visits, locations) z-scores."""
    known = finite(z)
    standard = (known - known.mean()) / known.std()
    later = np.flatnonzero(np.diff(subject) == 0) + 1
    change = z[later] - z[later - 1]
    burden = pd.Series(_mean(np.abs(z), axis=1)).groupby(subject).mean().to_numpy()
    summaries: dict[str, np.ndarray | float] = {
        "density": np.histogram(known.clip(-5, 5), _EDGES, density=True)[0],
        "region": _ranked(np.sqrt(_mean(z**2, axis=0))),
        "burden": _ranked(burden),
        "SD of z": known.std(),
        "share beyond ±1.96": np.mean(np.abs(known) > Z95),
        "skewness": np.mean(standard * standard * standard),
        "excess kurtosis": np.mean(np.square(standard * standard)) - 3,
        "SD of a visit's mean z": finite(_mean(z, axis=1)).std(),
    }
    if edges is not None and len(edges):
        a, b = edges[:: 1 + len(edges) // 5000].T
        summaries["correlation of neighbours"] = _correlation(z[:, a], z[:, b])
    if np.isfinite(change).any():
        summaries["change"] = _ranked(np.sqrt(_mean(change**2, axis=0)))
        summaries["correlation of successive visits"] = _correlation(z[later], z[later - 1])
    return summaries


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of the known values; NaN, without a warning, where there are none."""
    return np.ma.masked_invalid(values).mean(axis=axis).filled(np.nan)


def _ranked(values: np.ndarray) -> np.ndarray:
    return np.percentile(finite(values), _LEVELS)


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    both = np.isfinite(a + b)
    return float(np.corrcoef(a[both], b[both])[0, 1]) if both.sum() > 2 else np.nan


def _bands(real: Mapping, simulated: Sequence[Mapping]) -> Figure:
    names = [name for name in _CURVES if name in real]
    figure, axes = grid(*((2, 2) if len(names) == 4 else (1, len(names))), height=2.6)
    for ax, name in zip(axes.flat, names, strict=True):
        x = (_EDGES[1:] + _EDGES[:-1]) / 2 if name == "density" else _LEVELS
        _band(ax, x, real[name], np.array([one[name] for one in simulated]))
        ax.set(**dict(zip(("title", "xlabel", "ylabel"), _CURVES[name], strict=True)))
    axes[0, 0].legend(frameon=False)
    return figure


def _band(ax: Axes, x: np.ndarray, real: np.ndarray, simulated: np.ndarray) -> None:
    low, high = np.quantile(simulated, [0.025, 0.975], axis=0)
    ax.fill_between(x, low, high, color=BLUE, alpha=0.3, linewidth=0, label="simulated")
    ax.plot(x, real, color=INK, linewidth=1.3, label="real")


def _table(real: Mapping, simulated: Sequence[Mapping]) -> pd.DataFrame:
    rows = []
    for name in (name for name in real if name not in _CURVES and np.isfinite(real[name])):
        draws = np.array([one[name] for one in simulated])
        interval = np.quantile(draws, [0.025, 0.975])
        rows.append((name, real[name], *interval, np.mean(draws >= real[name])))
    columns = ["summary", "real", "simulated 2.5%", "simulated 97.5%", "share as large"]
    return pd.DataFrame(rows, columns=columns).round(3)
