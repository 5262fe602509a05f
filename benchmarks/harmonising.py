"""Harmonising beside neuroCombat: the site effect that is left, and the effects that are kept.

python benchmarks/harmonising.py

Planted sites have a known truth. The first visits of `qtim` are dealt to six sites that differ in
age and in their share of patients, whose first ten regions are lowered by 1 SD. Each site then gets
an offset, part of it common to all regions, and a gain. The real sites are those of `openneuro_fs`.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import _heldout  # noqa: F401 (silences the notes)
import numpy as np
import pandas as pd
from _shared import PEER_PYTHON, run_peer, show
from _tables import table

import normfield
from normfield import Cohort

SITES, LESION = 6, slice(10)


def harmonised(cohort: Cohort, patient: np.ndarray) -> dict[str, np.ndarray]:
    """We fit the controls alone. ComBat fits everyone, and is told who is a patient."""
    model = normfield.fit(cohort.take(~patient), options={"null_draws": 0})._saved.fitted
    covariates = {n: cohort.covariates[n].to_numpy(t) for n, t in (("age", float), ("sex", str))}
    with tempfile.TemporaryDirectory() as scratch:
        given, out = Path(scratch, "in.npz"), Path(scratch, "out.npy")
        site = np.asarray(cohort.site, dtype=str)
        np.savez(given, values=cohort.values, site=site, patient=patient, **covariates)
        run_peer(PEER_PYTHON, "neurocombat.py", given, out)
        theirs = np.load(out)
    ours = model.predict(cohort, detect=False).harmonised
    return {"none": cohort.values, "extended": ours, "neuroCombat": theirs}


def effects(cohort: Cohort, patient: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """The share of the residual variance between sites, and the slopes of age and the lesion."""
    age = (cohort.time - cohort.time.mean()) / cohort.time.std()
    sex = pd.factorize(cohort.covariates["sex"])[0]
    x = np.column_stack([age, patient, np.ones(len(y)), sex, age**2, age**3])
    residual = y - x @ np.linalg.lstsq(x, y)[0]
    between = pd.DataFrame(residual).groupby(cohort.site).transform("mean").to_numpy()
    return np.mean(between.var(axis=0) / residual.var(axis=0)), np.linalg.lstsq(x[:, :4], y)[0]


def complete(name: str) -> Cohort:
    """ComBat takes no missing cell."""
    cohort = table(name)
    return cohort.take((cohort.visit == 1) & ~np.isnan(cohort.values).any(axis=1))


def planted(measure: str) -> Iterator[tuple]:
    cohort, rng = complete(f"qtim {measure}"), np.random.default_rng(0)
    rank = np.argsort(np.argsort(cohort.time + rng.normal(0, 5, len(cohort))))
    site, regions = rank * SITES // len(cohort), len(cohort.space)
    patient = rng.random(len(cohort)) < rng.permutation(np.linspace(0.1, 0.5, SITES))[site]
    truth, sd = cohort.values.copy(), cohort.values.std(axis=0)
    relative = sd / truth.mean(axis=0)  # effects multiply, so that volumes stay positive
    truth[patient, LESION] *= np.exp(-relative[LESION])
    offset = rng.normal(0, 0.7, (SITES, 1)) + rng.normal(0, 0.4, (SITES, regions))
    gain, logs = np.exp(rng.normal(0, 0.12, (SITES, 1))), np.log(truth)
    logs = logs.mean(axis=0) + gain[site] * (logs - logs.mean(axis=0))
    values = np.exp(logs + (offset - offset.mean(axis=0))[site] * relative)
    cohort = replace(cohort, values=values, site=site.astype(str))
    true = effects(cohort, patient, truth)[1] / sd
    for method, y in harmonised(cohort, patient).items():
        left, slopes = effects(cohort, patient, y)
        age, lesion = slopes[0] / sd, slopes[1, LESION] / sd[LESION]
        kept = age @ true[0] / (true[0] @ true[0]), lesion.mean() / true[1, LESION].mean()
        error = np.mean((y - truth).std(axis=0) / sd)
        figures = (f"{value:.2f}" for value in (*kept, error))
        yield f"qtim {measure}, planted", method, f"{left:.1%}", *figures, int((y <= 0).sum())


def real(measure: str) -> Iterator[tuple]:
    cohort = complete(f"openneuro_fs {measure}")
    nobody = np.zeros(len(cohort), dtype=bool)
    for method, y in harmonised(cohort, nobody).items():
        left = effects(cohort, nobody, y)[0]
        yield f"openneuro_fs {measure}", method, f"{left:.1%}", "", "", "", int((y <= 0).sum())


if __name__ == "__main__":
    header = ("Table", "Harmonised by", "Between sites", "Age slope kept", "Lesion kept")
    header += ("Error (SD)", "Values of 0 or less")
    rows = (r for f in (planted, real) for m in ("thickness", "subcortical") for r in f(m))
    show("Harmonising", header, rows)
