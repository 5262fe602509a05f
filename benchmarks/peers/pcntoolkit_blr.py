"""PCNtoolkit's BLR, linear in age and sex. Runs in the peers' environment.

python pcntoolkit_blr.py TRAIN.csv TEST.csv OUT.npz

The tables hold subject, age, sex and the regions. Plots, evaluation and saving are turned off.
"""

import sys
import tempfile

import numpy as np
import pandas as pd
from pcntoolkit import BLR, LinearBasisFunction, NormativeModel, NormData

*tables, target = sys.argv[1:]
frames = [
    pd.read_csv(path).replace({"sex": {"F": 0, "M": 1}}).astype({"sex": float}) for path in tables
]
regions = [name for name in frames[0] if name not in ("subject", "age", "sex")]
train, test = (
    NormData.from_dataframe(
        name, frame, covariates=["age", "sex"], response_vars=regions, subject_ids="subject"
    )
    for name, frame in zip(("train", "test"), frames, strict=True)
)
with tempfile.TemporaryDirectory() as folder:
    model = NormativeModel(
        BLR(basis_function_mean=LinearBasisFunction()),
        savemodel=False,
        evaluate_model=False,
        saveresults=False,
        saveplots=False,
        save_dir=folder,
    )
    model.fit_predict(train, test)
np.savez(
    target, **{name: test[name].sel(response_vars=regions).to_numpy() for name in ("Yhat", "Z")}
)
