"""Forecast the held-out last visit of real cohorts: SHREVE, per-location regression, own mean.

    python benchmarks/shreve_forecast.py [--only NAME] [--every N] [--option KEY=VALUE]...

The cohorts are in the real data folder. The last visit of each subject with four or more is held
out, and the model is fitted on all other visits. The three methods are compared on the same
cells: those whose profile has three or more earlier values, which a regression's interval needs.
"""

import argparse

import numpy as np
import pandas as pd
import yaml
from _cohorts import refund_dti, thinned, visual_fields
from _shared import show, timed

from normfield._process import one_blas_thread
from normfield.evaluate._metrics import Z95
from normfield.evaluate._montecarlo import mean_and_mcse
from normfield.models._contract import Request
from normfield.models.shreve._comparators import regression
from normfield.models.shreve._fit import fit
from normfield.models.shreve._mixture import Student
from normfield.models.shreve._settings import Settings


def forecasts(cohort, settings):
    """By method, the (subjects, locations) errors and 95% half-widths; and the fitted model."""
    counts = cohort.visit_counts[cohort.subject_index]
    last = (cohort.visit == counts) & (counts >= 4)
    model = fit(cohort.take(~last), Request("shreve"), settings)
    tested, past, last = (
        cohort.take(counts >= 4),
        cohort.take((counts >= 4) & ~last),
        last[counts >= 4],
    )
    cells = model.predict(tested).cells
    line = regression(past, 0, np.random.default_rng(0)).forecast(tested.elapsed[last], True)
    history = pd.DataFrame(past.values).groupby(past.subject_index)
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
    (found, model), cost = timed(forecasts, cohort, settings)
    went = model.diagnostics()
    effort = (went["rhat"], went["ess_bulk"], cost.wall, cost.cpu)
    own = np.nanmean(found["shreve"][0] ** 2, axis=1)
    for method, (error, reach) in found.items():
        known = ~np.isnan(error)
        excess, mcse = mean_and_mcse(np.nanmean(error**2, axis=1) / own.mean() - own / own.mean())
        yield (
            name,
            f"{len(error)} x {error.shape[1]}",
            method,
            float(np.sqrt(np.mean(error[known] ** 2))),
            f"{excess:+.0%} ({mcse:.0%})",
            float(np.mean((np.abs(error) <= reach)[known])),
            float(2 * reach[known].mean()),
            *(effort if method == "shreve" else [""] * len(effort)),
        )


@one_blas_thread()
def main():
    cohorts = {"visual_fields": visual_fields, "refund_dti": refund_dti}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=cohorts)
    parser.add_argument("--every", type=int, default=1, help="keep every Nth location")
    parser.add_argument("--option", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    options = dict(option.split("=") for option in arguments.option)
    settings = Settings(**{key: yaml.safe_load(value) for key, value in options.items()})
    header = (
        "Cohort",
        "Subjects x locations",
        "Method",
        "RMSE",
        "Squared error over SHREVE's (SE)",
    )
    header += ("Coverage", "Interval length", "R-hat", "ESS", "Wall (s)", "CPU (s)")
    for name in [arguments.only] if arguments.only else cohorts:
        cohort = thinned(cohorts[name](), arguments.every)
        show("The last visit, held out", header, rows(name, cohort, settings))


if __name__ == "__main__":
    main()
