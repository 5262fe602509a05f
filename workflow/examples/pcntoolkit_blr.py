"""An example of a method in its own environment: PCNtoolkit's Bayesian linear regression.

The workflow runs `python pcntoolkit_blr.py FOLDER` once for each batch of replicates, and this
file does not import normfield. See pcntoolkit.yaml.

The mean is linear in age and sex, as the study's is. With `warp: true` it is a spline in age, with
a spread that follows age and a sinh-arcsinh warp, which suits real data better.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from pcntoolkit import BLR, BsplineBasisFunction, LinearBasisFunction, NormativeModel, NormData


def read(path):
    """A row for each visit and a column for each region, and the regions' names."""
    long = pd.read_csv(path, dtype={"region": str})
    wide = long.pivot(index=["subject", "visit", "age", "sex"], columns="region", values="observed")
    table = wide.reset_index()
    return table.assign(sex=pd.factorize(table["sex"], sort=True)[0] * 1.0), list(wide)


def regression(warp):
    if not warp:
        return BLR(basis_function_mean=LinearBasisFunction())
    spline = BsplineBasisFunction(degree=3, nknots=5)
    return BLR(basis_function_mean=spline, heteroskedastic=True, warp_name="warpsinharcsinh")


def predict(folder, warp):
    (reference, regions), (cohort, _) = read(folder / "reference.csv"), read(folder / "cohort.csv")
    train, test = (
        NormData.from_dataframe(
            name, table, covariates=["age", "sex"], response_vars=regions, subject_ids="subject"
        )
        for name, table in {"train": reference, "test": cohort}.items()
    )
    with tempfile.TemporaryDirectory() as scratch:
        quiet = dict.fromkeys(("savemodel", "evaluate_model", "saveresults", "saveplots"), False)
        NormativeModel(regression(warp), save_dir=scratch, **quiet).fit_predict(train, test)
    expected, z = (test[name].sel(response_vars=regions).to_numpy() for name in ("Yhat", "Z"))
    visits = cohort[["subject", "visit"]].take(np.repeat(np.arange(len(cohort)), len(regions)))
    scores = visits.assign(
        region=np.tile(regions, len(cohort)), expected=expected.ravel(), z_population=z.ravel()
    )
    scores.to_csv(folder / "scores.csv", index=False)
    # It has no model of a subject, so the map is the mean residual.
    residual = (cohort[regions] - expected).groupby(cohort["subject"]).mean()
    residual.stack().rename("deviation").rename_axis(["subject", "region"]).to_csv(
        folder / "maps.csv"
    )


batch = Path(sys.argv[1])
options = pd.read_csv(batch / "options.csv", dtype=str).set_index("name")["value"]
for replicate, seed in pd.read_csv(batch / "replicates.csv").itertuples(index=False):
    np.random.seed(seed)  # noqa: NPY002 (PCNtoolkit uses NumPy's global generator)
    predict(batch / str(replicate), options.get("warp") == "true")
