"""Forecast real cohorts with STGP, beside the mean of the subject's earlier visits.

    python benchmarks/stgp_forecast.py [refund_dti] [visual_fields] [nimh_cz]

Five folds by subject; every option but those named is at its default. Of the DTI cohort, those
with three or more visits are taken. The first three figures are of each subject's last visit, and
the others of all visits but the first.
"""

import sys
from collections.abc import Iterator

import numpy as np
from _cohorts import nimh_controls, refund_dti, visual_fields
from _shared import show, timed

from normfield._process import one_blas_thread
from normfield.cohort import Cohort
from normfield.evaluate._baselines import own_mean
from normfield.evaluate._metrics import coverage
from normfield.models._contract import Request
from normfield.models.stgp._fit import fit
from normfield.models.stgp._settings import Settings

FOLDS = 5
BANDS = (5, 15, 35, 65, 85, 95)  # Percentiles of the forecast value.
DEFAULTS = {"The defaults": Settings()}
KRIGING = {"`calibration=scale`": Settings(calibration="scale")}
VARIANTS = {
    "`components=0`, `covariance=independent`": Settings(components=0, covariance="independent"),
    "`covariance=independent`": Settings(covariance="independent"),
    "`covariance=autoregressive`": Settings(covariance="autoregressive"),
}
COLUMNS = (
    "Forecast",
    "RMSE",
    "Less the own mean's (SE)",
    "Coverage",
    "RMSE, all visits",
    "Coverage, all visits",
    "Worst band",
    "Worst subject",
    "CPU (s)",
)


def held_out(cohort: Cohort, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """(visits, locations) The errors and SDs of forecasts by models that never saw the subject."""
    error, sd = np.empty((2, *cohort.values.shape))
    for fold in range(FOLDS):
        held = cohort.subject_index % FOLDS == fold
        prediction = fit(cohort.take(~held), Request("stgp"), settings).predict(cohort.take(held))
        error[held], sd[held] = cohort.values[held] - prediction.forecast, prediction.forecast_sd
    return error, sd


def rmse(error: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(error**2)))


def against_own_mean(cohort: Cohort, error: np.ndarray) -> tuple[float, float]:
    """The last visit's RMSE less that of the own mean, and its jackknife SE over subjects."""
    ours, own = error[cohort.is_last], (cohort.values - own_mean(cohort))[cohort.is_last]
    ours, own = (np.where(np.isnan(ours + own), np.nan, e) for e in (ours, own))
    without = [rmse(np.delete(ours, i, 0)) - rmse(np.delete(own, i, 0)) for i in range(len(own))]
    return rmse(ours) - rmse(own), float(np.std(without) * np.sqrt(len(own) - 1))


def covered(error: np.ndarray, sd: np.ndarray, where: np.ndarray) -> float:
    scored = where & ~np.isnan(error)
    return float(coverage(error[scored], sd[scored]))


def rows(cohort: Cohort, models: dict[str, Settings]) -> Iterator[tuple]:
    own, last = cohort.values - own_mean(cohort), cohort.is_last
    yield "The subject's own mean", f"{rmse(own[last]):.4g}", "", "", f"{rmse(own):.4g}"
    for name, settings in models.items():
        (error, sd), cost = timed(held_out, cohort, settings)
        forecast, subject = cohort.values - error, cohort.subject_index[:, None]
        band = np.digitize(forecast, np.nanpercentile(forecast, BANDS))
        yield (
            name,
            f"{rmse(error[last]):.4g}",
            "{:.2g} ({:.2g})".format(*against_own_mean(cohort, error)),
            covered(error, sd, last[:, None]),
            f"{rmse(error):.4g}",
            covered(error, sd, np.True_),
            min(covered(error, sd, band == k) for k in range(len(BANDS) + 1)),
            min(covered(error, sd, subject == i) for i in np.flatnonzero(cohort.visit_counts > 1)),
            cost.cpu,
        )


@one_blas_thread()
def main(*names: str) -> None:
    cases = {
        "refund_dti": (lambda: refund_dti(least_visits=3), VARIANTS | KRIGING | DEFAULTS),
        "visual_fields": (visual_fields, KRIGING | DEFAULTS),
        "nimh_cz": (nimh_controls, KRIGING | DEFAULTS),
    }
    for name in names or cases:
        read, models = cases[name]
        show(name, COLUMNS, rows(read(), models))


if __name__ == "__main__":
    main(*sys.argv[1:])
