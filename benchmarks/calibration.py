"""Error rates on real cohorts: cross-validation on `nimh_cz`, and adapting to a new site.

python benchmarks/calibration.py
"""

import logging
from collections.abc import Iterator

import numpy as np
import pandas as pd
from _cohorts import nimh_controls
from _shared import DATA, show

import normfield
from normfield.evaluate._metrics import calibration
from normfield.validation._folds import assign

FOLDS, CONTROLS, SPLITS = 5, 20, 20


def cross_validated(model: str) -> tuple:
    cohort = nimh_controls()
    fold = assign(cohort, {"sex": cohort.covariates["sex"].to_numpy()}, FOLDS, 0)
    parts, density = [], 0.0
    for k in range(1, FOLDS + 1):
        fit, held_out = (
            normfield.fit(cohort.take(fold != k), model=model, formula="age + sex"),
            cohort.take(fold == k),
        )
        parts.append(normfield.score(fit, held_out))
        density += fit._saved.fitted.predict(held_out).visits["log_density"].sum()
    scores, subjects = (pd.concat(part[name] for part in parts) for name in ("scores", "subjects"))
    z = [calibration(scores[name].dropna().to_numpy()) for name in ("z_population", "z_change")]
    low, high = scores.groupby("region")["z_change"].var().quantile([0.05, 0.95])
    rmse = np.sqrt(((scores["observed"] - scores["forecast"]) ** 2).mean())
    alarms = f"{(subjects['p_value'] <= 0.05).sum()} of {len(subjects)}"
    rates = (found[name] for found in z for name in ("var", "tail"))
    return (
        model,
        *rates,
        f"{low:.2f}-{high:.2f}",
        rmse,
        f"{density / cohort.values.size:.3f}",
        alarms,
    )


def adapted() -> Iterator[tuple]:
    """Each site is left out, then learnt from random controls and tested on its other people."""
    cohort = normfield.read(
        *sorted((DATA / "openneuro_multisite").glob("OpenNeuroTransfer*")), site="site"
    )
    cohort, rng, rows = cohort.take(cohort.visit == 1), np.random.default_rng(0), []
    for site in np.unique(cohort.site):
        fit, own = (
            normfield.fit(cohort.take(cohort.site != site), formula="age + sex"),
            cohort.take(cohort.site == site),
        )
        found = []
        for _ in range(SPLITS):
            control = rng.permutation(len(own)) < CONTROLS
            result = normfield.score(normfield.adapt(fit, own.take(control)), own.take(~control))
            z = calibration(result["scores"]["z_population"].dropna().to_numpy())
            found.append(
                [
                    z["mean"],
                    abs(z["mean"]),
                    z["var"],
                    z["tail"],
                    (result["subjects"]["p_value"] <= 0.05).mean(),
                ]
            )
        rows.append(np.mean(found, axis=0))
        yield site, len(own), f"{own.time.min():.0f}-{own.time.max():.0f}", *rows[-1].tolist()
    yield "Mean", "", "", *np.mean(rows, axis=0).tolist()


if __name__ == "__main__":
    logging.getLogger("normfield").setLevel(logging.ERROR)
    header = (
        "Model",
        "z_population variance",
        "tail",
        "z_change variance",
        "tail",
        "By region, 5%-95%",
        "Visit 2 RMSE (mm)",
        "Log density a value",
        "p_value <= 0.05",
    )
    show(
        f"nimh_cz controls, {FOLDS} folds",
        header,
        map(cross_validated, ("regionwise", "spatial", "extended")),
    )
    header = (
        "Site",
        "People",
        "Ages",
        "z mean",
        "Its size",
        "z variance",
        "tail",
        "p_value <= 0.05",
    )
    show(f"A new site from {CONTROLS} controls, over {SPLITS} draws of them", header, adapted())
