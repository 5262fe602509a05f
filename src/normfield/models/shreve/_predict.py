"""Forecasts, slopes and maps, one subject at a time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.evaluate import Z95
from normfield.models.shreve._outliers import KEPT, REASONS, OutlierRule
from normfield.models.shreve._subject import Posterior, Reference
from normfield.prediction import Prediction


class _Scored(NamedTuple):
    """One subject's arrays: by cell, by location (twice) and by visit."""

    cells: dict[str, np.ndarray]
    maps: dict[str, np.ndarray]
    slopes: dict[str, np.ndarray]
    visits: dict[str, np.ndarray]


def predict(reference: Reference, rule: OutlierRule | None, cohort: Cohort) -> Prediction:
    """Score each subject apart from all others.

    Args:
        reference: The distribution of a subject who is not yet measured.
        rule: What to leave out of a subject's history, if anything.
        cohort: The subjects to score.
    """
    names = np.array(cohort.space.names, dtype=object)
    scored = [_score(reference, rule, own.elapsed, own.values) for own in cohort.by_subject()]
    cells, maps, slopes, visits = (
        {name: np.concatenate([own[name] for own in part]) for name in part[0]}
        for part in zip(*scored, strict=True)
    )
    keys = {
        "subject": np.repeat(cohort.subjects, len(names)),
        "region": np.tile(names, len(cohort.subjects)),
    }
    tables = {"slopes": pd.DataFrame(keys | slopes)}
    if rule:
        tables["outliers"] = _removed(cohort, rule.of_cohort(cohort))
    maps = {name: values.reshape(-1, len(names)) for name, values in maps.items()}
    subjects = {
        "mean_slope": maps["slope"].mean(axis=1),
        "share_declining": (slopes["q975"] < 0).reshape(-1, len(names)).mean(axis=1),
    }
    arrays: dict[str, Any] = cells | visits
    return Prediction(**arrays, own_maps=maps, own_subjects=subjects, tables=tables)


def _score(
    reference: Reference, rule: OutlierRule | None, time: np.ndarray, values: np.ndarray
) -> _Scored:
    def cleaned(visits: int) -> np.ndarray:
        """The rule sees only these visits, so that no forecast learns from a later one."""
        seen = values[:visits]
        return np.where(rule(time[:visits], seen) == KEPT, seen, np.nan) if rule else seen

    history, log_density = [reference.unmeasured], []
    for j in range(len(time)):
        before = history[-1]
        history.append(reference.condition(time[: j + 1], cleaned(j + 1), before.mode))
        joint, visits = history[-1], np.vstack([cleaned(j), values[j]]) if j else values[:1]
        if not np.array_equal(visits, cleaned(j + 1), equal_nan=True):
            joint = reference.condition(time[: j + 1], visits, before.mode)
        log_density.append(joint.log_evidence - before.log_evidence)

    last, slope = history[-1], history[-1].slope
    expected = np.array([reference.unmeasured.measurement(t) for t in time])
    forecast = np.array([before.measurement(t) for before, t in zip(history, time, strict=False)])
    forecast[0] = np.nan
    cells = {
        "expected": expected[:, 0],
        "expected_sd": expected[:, 1],
        "forecast": forecast[:, 0],
        "forecast_sd": forecast[:, 1],
        "fitted": np.array([last.line(t).mean for t in time]),
        "fitted_sd": np.tile(np.sqrt(last.noise + last.visit), (len(time), 1)),
    }
    slopes = {
        "slope": slope.mean,
        "q025": slope.quantile(0.025),
        "q975": slope.quantile(0.975),
        "p_decline": slope.cdf(0.0),
    }
    maps = _maps(reference.unmeasured, last, float(time.mean()))
    return _Scored(cells, maps, slopes, {"log_density": np.array(log_density)})


def _maps(prior: Posterior, posterior: Posterior, time: float) -> dict[str, np.ndarray]:
    """The deviation is that of the subject's line from the population's, at the mean visit."""
    usual, own = prior.line(time), posterior.line(time)
    half_width = Z95 * np.sqrt(usual.variance)
    return {
        "deviation": own.mean - usual.mean,
        "deviation_sd": np.sqrt(own.variance),
        "p_abnormal": own.cdf(usual.mean - half_width) + 1 - own.cdf(usual.mean + half_width),
        "slope": posterior.slope.mean,
        "slope_sd": np.sqrt(posterior.slope.variance),
        "noise": np.sqrt(posterior.noise),
    }


def _removed(cohort: Cohort, reasons: np.ndarray) -> pd.DataFrame:
    row, column = np.nonzero(reasons)
    return pd.DataFrame(
        {
            "subject": pd.array(cohort.subject[row], dtype="str"),
            "visit": cohort.visit[row],
            "time": cohort.time[row],
            "region": pd.array(np.array(cohort.space.names)[column], dtype="str"),
            "observed": cohort.values[row, column],
            "reason": pd.array(np.array(REASONS)[reasons[row, column]], dtype="str"),
        }
    )
