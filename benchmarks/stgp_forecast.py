"""Forecast the last visit of real cohorts with STGP, beside the mean of the subject's earlier ones.

    python benchmarks/stgp_forecast.py

Five folds by subject; every option but those named is at its default. Of the DTI cohort, those
with three or more visits are taken.
"""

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
VARIANTS = {
    "`components=0`, `covariance=independent`": Settings(components=0, covariance="independent"),
    "`covariance=independent`": Settings(covariance="independent"),
    "`covariance=autoregressive`": Settings(covariance="autoregressive"),
}


def last_visit(cohort: Cohort, settings: Settings) -> tuple[float, float]:
    """The RMSE and coverage of held-out forecasts."""
    error, sd = np.empty((2, *cohort.values.shape))
    for fold in range(FOLDS):
        held = cohort.subject_index % FOLDS == fold
        model = fit(cohort.take(~held), Request("stgp"), settings)
        cells = model.predict(cohort.take(held)).cells
        error[held], sd[held] = cohort.values[held] - cells["forecast"], cells["forecast_sd"]
    scored = cohort.is_last[:, None] & ~np.isnan(error)
    return np.sqrt(np.mean(error[scored] ** 2)), coverage(error[scored], sd[scored])


def rows(cohort: Cohort, models: dict[str, Settings]) -> Iterator[tuple]:
    own = (cohort.values - own_mean(cohort))[cohort.is_last]
    yield "The subject's own mean", float(np.sqrt(np.nanmean(own**2))), "", ""
    for name, settings in models.items():
        (rmse, covered), cost = timed(last_visit, cohort, settings)
        yield name, float(rmse), covered, cost.cpu


@one_blas_thread()
def main() -> None:
    usual = {"The defaults": Settings()}
    cases = {
        "refund_dti": (refund_dti(least_visits=3), VARIANTS | usual),
        "visual_fields": (visual_fields(), usual),
        "nimh_cz controls": (nimh_controls(), usual),
    }
    for title, case in cases.items():
        show(title, ("Forecast", "RMSE", "Coverage", "CPU (s)"), rows(*case))


if __name__ == "__main__":
    main()
