"""Held-out scores on every public table, beside `regionwise` and PCNtoolkit's warped BLR.

python benchmarks/calibration.py [WORD ...]

Words pick the tables whose names hold one. PCNtoolkit runs if its environment has been built.
"""

import sys
from collections.abc import Iterator

import numpy as np
from _heldout import folds, held_out
from _pcntoolkit import warped_blr
from _shared import PEER_PYTHON, show
from _tables import TABLES, table
from scipy.stats import skew
from sklearn.metrics import roc_auc_score

from normfield import Cohort

MODELS = ("extended", "regionwise")
WITH_PEER = ("aomic_piop2 subcortical", "openneuro_multisite subcortical")
LONG_GAP = 2.0  # years


def span(values: np.ndarray) -> str:
    return f"{np.min(values):.2f}-{np.max(values):.2f}"


def of_scores(cohort: Cohort, z: np.ndarray) -> tuple:
    """The variance, overall and by region, fifth of the ages and site; and the shape."""
    fifths = np.array_split(np.argsort(cohort.covariates["age"].to_numpy(), kind="stable"), 5)
    sites = [] if cohort.site is None else [cohort.site == site for site in np.unique(cohort.site)]
    return (
        f"{np.nanvar(z):.2f}",
        span(np.nanvar(z, axis=0)),
        span([np.nanvar(z[rows]) for rows in fifths]),
        span([np.nanvar(z[rows]) for rows in sites]) if sites else "",
        f"{np.abs(skew(z, nan_policy='omit')).mean():.2f}",
        f"{np.mean(np.abs(z[~np.isnan(z)]) > 3.29):.2%}",
    )


def population(name: str, cohort: Cohort, results: dict) -> Iterator[tuple]:
    for model, arrays in results.items():
        density = arrays["log_density"].sum() / np.isfinite(cohort.values).sum()
        auroc = roc_auc_score(arrays["lesion"].ravel(), arrays["p_lesion"].ravel())
        alarms = np.mean(arrays["p_value"] <= 0.05)
        rest = f"{density:.3f}", f"{auroc:.3f}", f"{alarms:.1%}"
        yield (
            f"{name} ({len(cohort.subjects):,})",
            model,
            *of_scores(cohort, arrays["z_population"]),
            *rest,
        )
    if name in WITH_PEER and PEER_PYTHON.exists():
        z = np.empty(cohort.values.shape)
        for held in folds(cohort):
            z[held] = warped_blr(cohort.take(~held), cohort.take(held))[0]
        yield f"{name} ({len(cohort.subjects):,})", "PCNtoolkit", *of_scores(cohort, z), "", "", ""


def change(name: str, cohort: Cohort, results: dict) -> Iterator[tuple]:
    later, gap = cohort.visit > 1, np.diff(cohort.time, prepend=0)
    rmse = {
        m: np.sqrt(np.nanmean((cohort.values - a["forecast"]) ** 2)) for m, a in results.items()
    }
    for model, arrays in results.items():
        z = arrays["z_change"]
        by_gap = (z[later & own] for own in (gap < LONG_GAP, gap >= LONG_GAP))
        yield (
            name,
            model,
            *(f"{np.nanvar(own):.2f} ({len(own)})" if len(own) >= 20 else "" for own in by_gap),
            span(np.quantile(np.nanvar(z[later], axis=0), [0.05, 0.95])),
            f"{rmse[model] / rmse['regionwise']:.3f}",
        )


if __name__ == "__main__":
    changes = []

    def rows() -> Iterator[tuple]:
        for name in (n for n in TABLES if any(word in n for word in sys.argv[1:] or [""])):
            cohort = table(name)
            results = {model: held_out(cohort, model) for model in MODELS}
            yield from population(name, cohort, results)
            if cohort.visit_counts.max() > 1:
                changes.extend(change(name, cohort, results))

    header = ("Table (people)", "Model", "Variance", "Regions", "Ages", "Sites", "Skew")
    header += ("Beyond 3.29", "Log density", "AUROC", "False alarms")
    show("z_population and detection, held out", header, rows())
    header = ("Table", "Model", "Gap under 2 years", "Longer gap", "Regions", "RMSE ratio")
    show("z_change, held out", header, changes)
