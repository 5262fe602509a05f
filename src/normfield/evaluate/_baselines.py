"""Forecasts that need no model. Each is NaN until a subject has a value at that location."""

import numpy as np

from normfield.cohort import Cohort


def carry_forward(cohort: Cohort) -> np.ndarray:
    """(visits, locations) The subject's latest earlier value."""
    latest = cohort.values.copy()
    for rows in _follow_ups(cohort):
        latest[rows] = np.where(np.isnan(latest[rows]), latest[rows - 1], latest[rows])
    return _earlier(cohort, latest)


def own_mean(cohort: Cohort) -> np.ndarray:
    """(visits, locations) The mean of the subject's earlier values."""
    seen = ~np.isnan(cohort.values)
    total, number = np.where(seen, cohort.values, 0.0), seen * 1.0
    for rows in _follow_ups(cohort):
        total[rows] += total[rows - 1]
        number[rows] += number[rows - 1]
    return _earlier(cohort, total / np.where(number > 0, number, np.nan))


def _follow_ups(cohort: Cohort) -> list[np.ndarray]:
    """The rows of all second visits, of all third visits, and so on."""
    return [
        cohort.first_rows[cohort.visit_counts > k] + k for k in range(1, cohort.visit_counts.max())
    ]


def _earlier(cohort: Cohort, running: np.ndarray) -> np.ndarray:
    """What was known one visit before."""
    shifted = np.roll(running, 1, axis=0)
    shifted[cohort.first_rows] = np.nan
    return shifted
