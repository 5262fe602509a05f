"""PCNtoolkit's BLR at its best: a spline in age, a spread that varies, a sinh-arcsinh warp, and sex
and site as batch effects. Runs in the peers' environment.

python pcntoolkit_blr.py TRAIN.csv TEST.csv OUT.npz

The tables hold subject, age, sex, site and the regions. Plots, evaluation and saving are turned
off. ``cpu`` in the result is the seconds taken after the imports.
"""

import sys
import tempfile
import time

import numpy as np
import pandas as pd
from pcntoolkit import BLR, BsplineBasisFunction, NormativeModel, NormData

*tables, target = sys.argv[1:]
frames = [pd.read_csv(path, dtype={"sex": str, "site": str}) for path in tables]
regions = [name for name in frames[0] if name not in ("subject", "age", "sex", "site")]
start = time.process_time()
train, test = (
    NormData.from_dataframe(
        name,
        frame,
        covariates=["age"],
        batch_effects=["sex", "site"],
        response_vars=regions,
        subject_ids="subject",
    )
    for name, frame in zip(("train", "test"), frames, strict=True)
)
regression = BLR(
    basis_function_mean=BsplineBasisFunction(degree=3, nknots=5),
    fixed_effect=True,
    heteroskedastic=True,
    warp_name="warpsinharcsinh",
)
with tempfile.TemporaryDirectory() as folder:
    model = NormativeModel(
        regression,
        savemodel=False,
        evaluate_model=False,
        saveresults=False,
        saveplots=False,
        save_dir=folder,
    )
    model.fit_predict(train, test)
arrays = {name: test[name].sel(response_vars=regions).to_numpy() for name in ("Yhat", "Z")}
np.savez(target, cpu=time.process_time() - start, **arrays)
