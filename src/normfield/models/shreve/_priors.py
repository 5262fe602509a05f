"""The priors of section 3.4, and priors of the same families that follow the data's units."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from normfield.models.shreve._series import Series


class Scales(NamedTuple):
    """Rough sizes of the data's parts, in the data's units.

    Attributes:
        centre, spread: The mean and SD of all values.
        slope: The root mean square of least-squares slopes, weighted by their precision.
        noise: The SD of one measurement, from differences between consecutive visits.
    """

    centre: float
    spread: float
    slope: float
    noise: float

    @classmethod
    def of(cls, series: Series) -> "Scales":
        values, seen = series.filled(), series.observed
        trend = (series.basis.mT @ values)[:, 1]
        slope = np.sqrt(np.mean(trend**2) / np.mean(series.triangle[:, 1, 1] ** 2))
        steps = np.diff(values, axis=1)[series.real[:, 1:]]
        noise = np.sqrt(np.mean(steps**2) / 2)
        return cls(values[seen].mean(), values[seen].std(), slope, noise)


@dataclass(frozen=True)
class Priors:
    """Triples are for the intercept, the slope and the log noise SD.

    Attributes:
        mean, mean_sd: The normal priors of the three global means.
        sd_scale: The half-normal scales of the fields' SDs, for population and subjects alike.
        visit_scale: The half-normal scale of the visit effects' SD.
        lengthscale: The inverse gamma shape and scale, where the longest distance is 1.
    """

    mean: tuple[float, float, float]
    mean_sd: tuple[float, float, float]
    sd_scale: tuple[float, float, float]
    visit_scale: float
    lengthscale: tuple[float, float] = (3.0, 1.0)


PAPER = Priors((77.0, -0.47, 0.5), (20.0, 1.4, 0.5), (15.0, 2.5, 2.5), 2.5)
"""Section 3.4 of Su et al. (2024), for retinal thickness in micrometres and time in years."""


def scaled(scales: Scales) -> Priors:
    """Weak priors under which a change of units changes only the units of the results."""
    return Priors(
        mean=(scales.centre, 0.0, float(np.log(scales.noise))),
        mean_sd=(2 * scales.spread, 2 * scales.slope, 1.5),
        sd_scale=(2 * scales.spread, 2 * scales.slope, 1.0),
        visit_scale=2 * scales.noise,
    )
