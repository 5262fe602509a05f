"""The outlier rule of section 2.3 of Su et al. (2024)."""

from typing import NamedTuple

import numpy as np

from normfield.cohort import Cohort

REASONS = ("kept", "zero", "jump", "profile")
"""Why a cell is removed: it is zero, it jumps, or its profile has two or more jumps."""
KEPT, ZERO, JUMP, PROFILE = range(4)


class OutlierRule(NamedTuple):
    """A pair of consecutive values is suspect if it passes both limits.

    Attributes:
        centre: The mean slope between consecutive visits, in the fitted cohort.
        slope: The limit on a pair's slope, as a distance from ``centre``.
        jump: The limit on a pair's difference.
        zeros: Whether zeros are errors of measurement.
    """

    centre: float
    slope: float
    jump: float
    zeros: bool

    @classmethod
    def learn(cls, cohort: Cohort, slope: float, jump: float, zeros: bool) -> "OutlierRule":
        """The rule with these limits, centred on a cohort's mean slope."""
        slopes = np.concatenate(
            [
                _steps(own.time, np.where(zeros & (own.values == 0), np.nan, own.values))[1]
                for own in cohort.by_subject()
            ]
        )
        known = slopes[np.isfinite(slopes)]
        return cls(float(known.mean()) if known.size else 0.0, slope, jump, zeros)

    def of_cohort(self, cohort: Cohort) -> np.ndarray:
        """(visits, locations) Positions in ``REASONS``."""
        return np.vstack([self(own.time, own.values) for own in cohort.by_subject()])

    def __call__(self, time: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The same for one subject's visits."""
        reasons = np.where(self.zeros & (values == 0), ZERO, KEPT)
        values = np.where(reasons == KEPT, values, np.nan)
        jumps, slopes = _steps(time, values)
        suspect = (np.abs(slopes - self.centre) > self.slope) & (np.abs(jumps) > self.jump)
        for k in np.flatnonzero(suspect.any(axis=0)):
            seen = np.flatnonzero(~np.isnan(values[:, k]))
            worse = {_worse(values[seen, k], int(at)) for at in np.flatnonzero(suspect[seen, k])}
            if len(worse) > 1:
                reasons[seen, k] = PROFILE
            reasons[seen[list(worse)], k] = JUMP
        return reasons


def _steps(time: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's difference from the last one before it, and the slope; NaN where none."""
    latest = np.where(np.isnan(values), 0, np.arange(len(time))[:, None])
    before = np.maximum.accumulate(np.vstack([np.zeros_like(latest[:1]), latest[:-1]]))
    jumps = values - np.take_along_axis(values, before, axis=0)
    jumps[0] = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        return jumps, jumps / (time[:, None] - time[before])


def _worse(profile: np.ndarray, later: int) -> int:
    """Of a pair, the point whose removal most reduces the sum of absolute differences."""
    return min((later, later - 1), key=lambda at: np.abs(np.diff(np.delete(profile, at))).sum())
