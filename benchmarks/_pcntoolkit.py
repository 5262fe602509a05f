"""Running PCNtoolkit's warped BLR, in its own environment."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _shared import PEER_PYTHON, run_peer

from normfield import Cohort


def warped_blr(train: Cohort, test: Cohort) -> tuple[np.ndarray, float]:
    """The test visits' z-scores, and the seconds of CPU that fitting and scoring took.

    The peer takes no missing cell, so each is given its region's median, and gets no score.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, cohort in {"train": train, "test": test}.items():
            table = pd.DataFrame(cohort.values).add_prefix("region")
            site = "one" if cohort.site is None else cohort.site
            people = cohort.covariates[["age", "sex"]].assign(subject=cohort.subject, site=site)
            people.join(table.fillna(table.median())).to_csv(folder / f"{name}.csv", index=False)
        run_peer(PEER_PYTHON, "pcntoolkit_blr.py", "train.csv", "test.csv", "blr.npz", cwd=folder)
        result = np.load(folder / "blr.npz")
        return np.where(np.isnan(test.values), np.nan, result["Z"]), float(result["cpu"])
