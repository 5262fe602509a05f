"""Forecast the last callosal profile of those with three or more visits in refund's DTI data.

    python benchmarks/stgp_dti.py $NORMFIELD_DATA/refund_dti/DTI.csv

Five folds by subject; every option but the one named is at its default.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.evaluate._metrics import coverage
from normfield.models._contract import Request
from normfield.models.stgp._fit import fit
from normfield.models.stgp._settings import Settings
from normfield.space import Space

FOLDS = 5
MODELS = {
    "`components=0`, `covariance=independent`": Settings(components=0, covariance="independent"),
    "`covariance=independent`": Settings(covariance="independent"),
    "`covariance=autoregressive`": Settings(covariance="autoregressive"),
    "The defaults": Settings(),
}


def callosum(path: str | Path) -> Cohort:
    table = pd.read_csv(path).query("Nscans >= 3")
    profile = table.filter(like="cca_")
    space = Space(tuple(profile), coords=np.arange(profile.shape[1], dtype=float)[:, None])
    who, days = table["ID"].astype(str).to_numpy(), table["visit.time"].to_numpy(float)
    return Cohort(profile.to_numpy(), who, days, pd.DataFrame(index=range(len(who))), space)


def last_visit(cohort: Cohort, settings: Settings) -> tuple[float, float]:
    """The RMSE and coverage of held-out forecasts."""
    error, sd = np.empty((2, *cohort.values.shape))
    for fold in range(FOLDS):
        held = cohort._owner % FOLDS == fold
        model = fit(cohort._rows(~held), Request("stgp"), settings)
        cells = model.predict(cohort._rows(held)).cells
        error[held], sd[held] = cohort.values[held] - cells["forecast"], cells["forecast_sd"]
    scored = (cohort._is_last)[:, None] & ~np.isnan(cohort.values)
    return np.sqrt(np.mean(error[scored] ** 2)), coverage(error[scored], sd[scored])


def main(path: str) -> None:
    cohort = callosum(path)
    people = pd.DataFrame(cohort.values).groupby(cohort.subject)
    own = np.array([visits.iloc[-1] - visits.iloc[:-1].mean() for _, visits in people])
    print("| Forecast | RMSE | Coverage | Wall s | CPU s |\n| --- | ---: | ---: | ---: | ---: |")
    print(f"| The subject's own mean | {np.sqrt(np.nanmean(own**2)):.4f} | | | |")
    for name, settings in MODELS.items():
        wall, cpu = time.perf_counter(), time.process_time()
        rmse, covered = last_visit(cohort, settings)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(f"| {name} | {rmse:.4f} | {covered:.3f} | {wall:.0f} | {cpu:.0f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
