"""Forecast the held-out last visit of real cohorts: SHREVE, per-location regression, own mean.

    python benchmarks/shreve_forecast.py [--only NAME] [--every N] [--why] [--option KEY=VALUE]...

The cohorts are in the real data folder. The last visit of each subject with four or more is held
out, and the model is fitted on all other visits. The methods are compared on the same
cells: those whose profile has three or more earlier values, which a regression's interval needs.

With --why, a second table tells a fault of the forecasts from a misfit of the model. It sets
SHREVE's standardised errors at the held-out visits beside the same less their mean, those at the
fitted follow-ups of these and of all subjects, and those in cohorts drawn from the fitted model.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
import yaml
from _cohorts import refund_dti, thinned, visual_fields
from _shared import show
from shreve import cpu_seconds

from normfield.evaluate import Z95, mean_and_mcse
from normfield.models import Request
from normfield.models.shreve import Settings, Student, fit, regression

HEADER = ("Cohort", "Subjects x locations", "Method", "RMSE", "Squared error over SHREVE's (SE)")
HEADER += ("Coverage (SE)", "Lowest at a location", "Interval length")
DRAWN_COHORTS = 20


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
    prediction = model.predict(tested)
    forecast, half_width = prediction.forecast[last], Z95 * prediction.forecast_sd[last]
    line = regression(past, 0, np.random.default_rng(0)).forecast(tested.elapsed[last], True)
    history = pd.DataFrame(past.values).groupby(past.subject_index)
    n = history.count().to_numpy()
    level = Student(history.mean().to_numpy(), history.var().to_numpy() * (1 + 1 / n), n - 1)
    methods = {
        "shreve": (forecast, half_width),
        "regression": (line.mean, line.quantile(0.975) - line.mean),
        "own mean": (level.mean, level.quantile(0.975) - level.mean),
    }
    observed = np.where(n >= 3, tested.values[last], np.nan)
    return {name: (observed - mean, half) for name, (mean, half) in methods.items()}, model


def rows(name, methods):
    """Standard errors are over subjects."""
    ours = np.nanmean(methods["shreve"][0] ** 2, axis=1)
    for method, (error, half_width) in methods.items():
        known = ~np.isnan(error)
        excess, excess_se = mean_and_mcse((np.nanmean(error**2, axis=1) - ours) / ours.mean())
        covered = np.where(known, np.abs(error) <= half_width, np.nan)
        coverage, coverage_se = mean_and_mcse(np.nanmean(covered, axis=1))
        yield (
            name,
            f"{len(error)} x {error.shape[1]}",
            method,
            float(np.sqrt(np.mean(error[known] ** 2))),
            f"{excess:+.0%} ({excess_se:.0%})",
            f"{coverage:.3f} ({coverage_se:.3f})",
            f"{np.nanmean(covered, axis=0).min():.2f}",
            float(2 * half_width[known].mean()),
        )


def calibration(cohort, model):
    """Rows of coverage and mean z, and the SD of z. Errors are over subjects or drawn cohorts."""
    owner, later = cohort.subject_index, cohort.visit > 1
    long = cohort.visit_counts[owner] >= 4
    tested, last = cohort.take(long), long & cohort.is_last

    def standardised(visits):
        prediction = model.predict(visits)
        return (visits.values - prediction.forecast) / prediction.forecast_sd

    rng, real = np.random.default_rng(0), standardised(cohort)
    copies = (replace(tested, values=model.replicate(tested, rng)) for _ in range(DRAWN_COHORTS))
    drawn = np.vstack([standardised(copy)[tested.is_last] for copy in copies])
    for name, z, unit in (
        ("held out", real[last], owner[last]),
        ("held out, less their mean", real[last] - np.nanmean(real[last]), owner[last]),
        ("earlier, same subjects", real[later & long & ~last], owner[later & long & ~last]),
        ("earlier, all subjects", real[later & ~last], owner[later & ~last]),
        ("drawn from the model", drawn, np.arange(len(drawn)) // last.sum()),
    ):
        covered = np.where(np.isnan(z), np.nan, np.abs(z) <= Z95)
        means = (pd.DataFrame(x).groupby(unit).mean().mean(axis=1) for x in (covered, z))
        shown = ("{:.3f} ({:.3f})".format(*mean_and_mcse(x.to_numpy())) for x in means)
        yield name, *shown, float(np.nanstd(z))


def main():
    cohorts = {"visual_fields": visual_fields, "refund_dti": refund_dti}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=cohorts)
    parser.add_argument("--every", type=int, default=1, help="keep every Nth location")
    parser.add_argument("--why", action="store_true", help="look into the coverage")
    parser.add_argument("--option", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    options = dict(option.split("=") for option in arguments.option)
    settings = Settings(**{key: yaml.safe_load(value) for key, value in options.items()})
    for name in [arguments.only] if arguments.only else cohorts:
        cohort = thinned(cohorts[name](), arguments.every)
        start = cpu_seconds()
        methods, model = forecasts(cohort, settings)
        spent = cpu_seconds() - start
        show("The last visit, held out", HEADER, rows(name, methods))
        if arguments.why:
            header = ("Visits", "Coverage (SE)", "Mean z (SE)", "SD of z")
            show("SHREVE's standardised errors", header, calibration(cohort, model))
        went = model.diagnostics()
        print(
            f"\nR-hat {went['rhat']:.3f}, bulk ESS {went['ess_bulk']:.0f}, "
            f"{went['divergences']} divergences, {spent:.0f} s of CPU.",
            *went["notes"],
            sep="\n",
        )


if __name__ == "__main__":
    main()
