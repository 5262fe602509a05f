"""Speed and accuracy beside PCNtoolkit's BLR, on `nimh_cz` and on the study's replicates.

python benchmarks/pcntoolkit_peer.py
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from _cohorts import nimh_controls
from _shared import BIN, PEER_PYTHON, ROOT, Cost, run, show, study_section

from normfield.cohort import Cohort
from normfield.evaluate._metrics import calibration
from normfield.report._tables import estimate_text
from normfield.studies._contract import Seeds
from normfield.studies.normative._measure import measure
from normfield.studies.normative._methods import fitted
from normfield.studies.normative._simulate import simulate

FOLDS, REPLICATES = 5, 5


def blr(folder: Path, train: Cohort, test: Cohort) -> tuple[Cost, np.ndarray, np.ndarray]:
    """Writes train.csv and test.csv; returns the peer's cost, and its means and z-scores."""
    for name, cohort in {"train": train, "test": test}.items():
        table = pd.DataFrame(cohort.values, columns=list(cohort.space.names))
        people = cohort.covariates[["age", "sex"]].assign(subject=cohort.subject)
        people.join(table).to_csv(folder / f"{name}.csv", index=False)
    cost = run(
        PEER_PYTHON,
        ROOT / "benchmarks/peers/pcntoolkit_blr.py",
        "train.csv",
        "test.csv",
        "blr.npz",
        cwd=folder,
    )
    found = np.load(folder / "blr.npz")
    return cost, found["Yhat"], found["Z"]


def real_data(folder: Path) -> Iterator[tuple]:
    cohort = nimh_controls()
    fold = (np.random.default_rng(0).permutation(len(cohort.subjects)) % FOLDS)[
        cohort.subject_index
    ]
    results: dict[str, list] = {"PCNtoolkit BLR": [], "normfield extended": []}
    for k in range(FOLDS):
        test = cohort.take(fold == k)
        cost, mean, z = blr(folder, cohort.take(fold != k), test)
        results["PCNtoolkit BLR"].append((cost[:2], z, (test.values - mean)[test.visit > 1]))
        fit = run(
            BIN / "normfield",
            "fit",
            "train.csv",
            "--formula",
            "age + sex",
            "--out",
            f"{k}.nc",
            cwd=folder,
        )
        score = run(BIN / "normfield", "score", f"{k}.nc", "test.csv", "--out", k, cwd=folder)
        scores = pd.read_csv(folder / str(k) / "scores.csv")
        errors = (scores["observed"] - scores["forecast"]).dropna()
        results["normfield extended"].append(
            (np.add(fit, score)[:2], scores["z_population"], errors)
        )
    for name, parts in results.items():
        costs, z, errors = zip(*parts, strict=True)
        found = calibration(np.concatenate(z))
        rmse = float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))
        yield name, *np.mean(costs, axis=0).tolist(), found["var"], found["tail"], rmse


def simulated(folder: Path) -> Iterator[tuple]:
    """BLR's map is the subject's mean residual, and its forecast is the normative mean."""
    section, rows = study_section(), []
    for replicate in range(REPLICATES):
        data = simulate(section["design"], Seeds(0, "benchmark", replicate))
        train = data.observed(data.reference)
        both = data.cohort.take(np.append(data.reference.rows, data.held_out.rows))
        _, mean, z = blr(folder, train, both)
        residual, n = both.values - mean, len(train)
        maps = np.add.reduceat(residual[:n], train.first_rows) / train.visit_counts[:, None]
        last = (both.is_last)[n:]
        theirs = {f"z_population_{k}": v for k, v in calibration(z[n:]).items()} | {
            "mse": np.mean((mean - data.parameters.mean(both))[:n] ** 2),
            "map_mse": np.mean((maps - data.parameters.u[: len(maps)]) ** 2),
            "mae": np.abs(residual[n:][last]).mean(),
        }
        model = fitted("spatial", data, section["settings"], np.random.default_rng(replicate))
        prediction = model.predict(data.everyone.cohort)
        ours = {row.metric: row.value for row in measure(prediction, data, section["settings"])}
        rows += [(metric, value, ours[metric]) for metric, value in theirs.items()]
    for metric, own in pd.DataFrame(rows).groupby(0, sort=False):
        yield metric, *(estimate_text(own[k].mean(), own[k].sem()) for k in (1, 2))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        header = (
            "",
            "Wall (s) a fold",
            "CPU (s) a fold",
            "z variance",
            "z tail",
            "Visit 2 RMSE (mm)",
        )
        show(f"nimh_cz controls, {FOLDS} folds, whole processes", header, real_data(Path(scratch)))
        header = ("Metric", "PCNtoolkit BLR", "spatial")
        show(f"moderate_spatial, {REPLICATES} replicates", header, simulated(Path(scratch)))
