"""Forecast the held-out last visit of real cohorts: SHREVE, per-location regression, own mean.

    python benchmarks/shreve_forecast.py [--only NAME] [--every N] [--option KEY=VALUE]...

The cohorts are in the real data folder. The last visit of each subject with four or more is held
out, and the model is fitted on all other visits. The three methods are compared on the same
cells: those whose profile has three or more earlier values, which a regression's interval needs.
"""

import argparse
import time

import numpy as np
import pandas as pd
import yaml

from normfield.cohort import Cohort
from normfield.evaluate._metrics import Z95
from normfield.evaluate._montecarlo import mean_and_mcse
from normfield.models._contract import Request
from normfield.models.shreve._comparators import regression
from normfield.models.shreve._fit import fit
from normfield.models.shreve._mixture import Student
from normfield.models.shreve._settings import Settings
from normfield.space import Space

BLIND_SPOT = ("l26", "l35")


def visual_fields(data, every):
    """The retest series, in decibels, without the blind spot."""
    table = pd.read_csv(data / "visual_fields" / "vfpwgRetest24d2.csv", parse_dates=["date"])
    grid = pd.read_csv(data / "visual_fields" / "Coord_242.csv")
    grid = grid.set_axis("l" + grid["LocID"].astype(str)).drop(index=list(BLIND_SPOT))
    days = (table["date"] - table["date"].min()).dt.days
    return _cohort(table, table["id"], days, grid[["X", "Y"]][::every])


def refund_dti(data, every):
    """Fractional anisotropy along the corpus callosum."""
    table = pd.read_csv(data / "refund_dti" / "DTI.csv")
    names = table.filter(like="cca_").columns
    along = pd.DataFrame({"x": range(len(names))}, index=names)
    return _cohort(table, table["ID"], table["visit.time"], along[::every])


def _cohort(table, subject, days, coords):
    space = Space(tuple(coords.index), coords=coords.to_numpy(float))
    values, years = table[coords.index].to_numpy(float), days.to_numpy() / 365.25
    return Cohort(values, subject.astype(str).to_numpy(), years, table[[]], space)._sorted()


def forecasts(cohort, settings):
    """By method, the (subjects, locations) errors and 95% half-widths; and the fitted model."""
    counts = cohort._counts[cohort._owner]
    last = (cohort.visit == counts) & (counts >= 4)
    model = fit(cohort._rows(~last), Request("shreve"), settings)
    tested, past, last = (
        cohort._rows(counts >= 4),
        cohort._rows((counts >= 4) & ~last),
        last[counts >= 4],
    )
    cells = model.predict(tested).cells
    line = regression(past, 0, np.random.default_rng(0)).forecast(tested._elapsed[last], True)
    history = pd.DataFrame(past.values).groupby(past._owner)
    n = history.count().to_numpy()
    level = Student(history.mean().to_numpy(), history.var().to_numpy() * (1 + 1 / n), n - 1)
    found = {
        "shreve": (cells["forecast"][last], Z95 * cells["forecast_sd"][last]),
        "regression": (line.mean, line.quantile(0.975) - line.mean),
        "own mean": (level.mean, level.quantile(0.975) - level.mean),
    }
    observed = np.where(n >= 3, tested.values[last], np.nan)
    return {name: (observed - mean, reach) for name, (mean, reach) in found.items()}, model


def rows(name, cohort, settings):
    wall, cpu = time.perf_counter(), time.process_time()
    found, model = forecasts(cohort, settings)
    wall, cpu, went = time.perf_counter() - wall, time.process_time() - cpu, model.diagnostics()
    own = np.nanmean(found["shreve"][0] ** 2, axis=1)
    for method, (error, reach) in found.items():
        known = ~np.isnan(error)
        excess, mcse = mean_and_mcse(np.nanmean(error**2, axis=1) / own.mean() - own / own.mean())
        cost = f"{went['rhat']:.2f} | {went['ess_bulk']:.0f} | {wall:.0f} | {cpu:.0f}"
        yield (
            f"| {name} | {len(error)} x {error.shape[1]} | {method} "
            f"| {np.sqrt(np.mean(error[known] ** 2)):.3g} | {excess:+.0%} ({mcse:.0%}) "
            f"| {np.mean((np.abs(error) <= reach)[known]):.3f} | {2 * reach[known].mean():.3g} "
            f"| {cost if method == 'shreve' else '| | |'} |"
        )


def main():
    from _shared import DATA

    cohorts = {"visual_fields": visual_fields, "refund_dti": refund_dti}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=cohorts)
    parser.add_argument("--every", type=int, default=1, help="keep every Nth location")
    parser.add_argument("--option", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    options = dict(option.split("=") for option in arguments.option)
    settings = Settings(**{key: yaml.safe_load(value) for key, value in options.items()})
    print(
        "| Cohort | Subjects x locations | Method | RMSE | Squared error over SHREVE's (SE) "
        "| Coverage | Interval length | R-hat | ESS | Wall s | CPU s |\n"
        + "| --- " * 3
        + "| ---: " * 8
        + "|"
    )
    for name in [arguments.only] if arguments.only else cohorts:
        cohort = cohorts[name](DATA, arguments.every)
        print("\n".join(rows(name, cohort, settings)), flush=True)


if __name__ == "__main__":
    main()
