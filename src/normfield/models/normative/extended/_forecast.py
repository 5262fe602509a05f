"""Forecasts that borrow from other regions only as far as held-out visits support it.

With estimated covariances, a forecast from all regions can be worse than one from the region's own
history. So the two are stacked: the forecast is their weighted mean, with the weight that served
held-out subjects best. Its scale in each region and its tail come from the same errors.
"""

from typing import NamedTuple

import numpy as np

from normfield.models.normative.extended._change import pooled_variances
from normfield.models.normative.margins import from_student, student_tail
from normfield.prediction import Normal

_FEWEST_ERRORS = 100  # cells, below which no tail is fitted


class Stack(NamedTuple):
    """The weight of the forecast from all regions, (regions,) a factor on the SD, and the v of
    the Student-t that the errors follow."""

    borrowed: float
    scale: np.ndarray
    tail: float

    @classmethod
    def learn(cls, y: np.ndarray, own: Normal, joint: Normal) -> "Stack":
        """From (follow-up visits, regions) scores, and their held-out forecasts."""
        error = np.nan_to_num(np.clip((y - own.mean) / own.sd, -5, 5))
        gain = np.where(np.isnan(y), 0, (joint.mean - own.mean) / own.sd)
        borrowed = float(np.clip(np.vdot(error, gain) / (np.vdot(gain, gain) + 1e-9), 0, 1))
        stack = cls(borrowed, np.ones(y.shape[1]), 0.0)
        for _ in range(3):
            t = stack.of(own, joint).score(y)
            tail, scale = student_tail(t) if np.isfinite(t).sum() >= _FEWEST_ERRORS else (0.0, 1.0)
            z = from_student(t / scale, tail)[0] * stack.scale
            variance, doubt = pooled_variances(z * z, np.ones(len(z)))
            stack = cls(borrowed, scale * np.sqrt(variance), tail)
        return stack._replace(scale=stack.scale * np.exp(doubt / 2))

    def of(self, own: Normal, joint: Normal) -> Normal:
        """The centre and the scale of the stacked forecast."""
        variance = own.sd**2 + self.borrowed * (joint.sd**2 - own.sd**2)
        mean = own.mean + self.borrowed * (joint.mean - own.mean)
        return Normal(mean, self.scale * np.sqrt(variance))
