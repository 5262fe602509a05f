"""What the page's figures have in common."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from normfield.evaluate import Z95
from normfield.report._style import COLOURS

BLUE, ORANGE, GREY, INK = COLOURS[0], COLOURS[4], "#98a2ae", "#1d2733"
SCORES = {
    "z_population": "z against the population",
    "z_change": "z against earlier visits",
    "z_fitted": "z against the subject's own fit",
}


def grid(rows: int, columns: int, height: float = 2.5, **shared: bool) -> tuple[Figure, np.ndarray]:
    """A figure no wider than the page, and its (rows, columns) axes."""
    size = (min(10.0, 1 + 3.6 * columns), rows * height + 0.4)
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)  # type: ignore[call-overload]


def finite(values: np.ndarray) -> np.ndarray:
    """The known values, flattened."""
    return values[np.isfinite(values)]


def z_limits(axes: Axes) -> None:
    """Mark 0 and the range that holds 95% of ordinary scores."""
    axes.axhline(0, color=GREY, linewidth=0.8)
    for side in (-Z95, Z95):
        axes.axhline(side, color=INK, linewidth=0.8, linestyle="--")
