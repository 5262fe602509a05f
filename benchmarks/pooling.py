"""Pooling centres through synthetic cohorts, beside a fit to their pooled data.

The centres are the largest data sets of ``openneuro_fs``. Two thirds of each are fitted, and the
rest are scored by each way of pooling.
"""

import logging
from collections import defaultdict

import numpy as np
import pandas as pd
from _shared import DATA, show

import normfield
from normfield.validation import calibration

CENTRES, SPLITS, COPIES = 8, 5, 5
STRUCTURES = "Thalamus|Caudate|Putamen|Pallidum|Hippocampus|Amygdala|Accumbens|-Lateral-Ventricle"
CHOICES = {"formula": "age + sex", "subject": "subject", "options": {"null_draws": 0}}
POOLED = "Pooled data"


def centres() -> pd.DataFrame:
    """Subcortical volumes, with an id that is unique over centres."""
    table = pd.read_csv(DATA / "openneuro_fs" / "openneuro_fs.csv")
    volumes = table.filter(regex=STRUCTURES)
    people = table[["dataset", "age", "sex"]].rename(columns={"dataset": "centre"})
    people.insert(0, "subject", table["dataset"] + "-" + table["participant_id"].astype(str))
    table = people.join(volumes).dropna()
    return table[table["centre"].isin(table["centre"].value_counts().index[:CENTRES])]


def synthetic(model: normfield.Model, own: pd.DataFrame, copies: int, seed: int) -> pd.DataFrame:
    """What a centre sends: invented people, with its own people's sexes and rounded ages."""
    people = pd.concat([own[["centre", "sex"]].assign(age=own["age"].round())] * copies)
    people["subject"] = people["centre"] + "-" + np.arange(len(people)).astype(str)
    return normfield.simulate(model, people, site="centre", seed=seed)


def z_scores(model: normfield.Model, table: pd.DataFrame) -> pd.DataFrame:
    scores = normfield.score(model, table)["scores"]
    return scores.pivot(index="subject", columns="region", values="z_population")


def one_split(table: pd.DataFrame, seed: int) -> dict[str, list[float]]:
    """The figures of each way of pooling."""
    held = table.groupby("centre").sample(frac=1 / 3, random_state=seed)
    training = dict(iter(table.drop(held.index).groupby("centre")))
    local = {name: normfield.fit(own, **CHOICES) for name, own in training.items()}
    tables = {POOLED: list(training.values())}
    for copies, label in ((1, "of the same size"), (COPIES, f"{COPIES} times as large")):
        tables[f"Synthetic cohorts {label}"] = [
            synthetic(local[name], own, copies, CENTRES * seed + k)
            for k, (name, own) in enumerate(training.items())
        ]
    models = {
        way: normfield.fit(pd.concat(parts, ignore_index=True), site="centre", **CHOICES)
        for way, parts in tables.items()
    }
    if not all(model.diagnostics()["converged"] for model in [*local.values(), *models.values()]):
        raise SystemExit("A fit did not converge.")
    scores = {way: z_scores(model, held) for way, model in models.items()}
    scores["Each centre alone"] = pd.concat(
        z_scores(local[name], own) for name, own in held.groupby("centre")
    )
    cohort = normfield.read(held, subject="subject", site="centre")
    z = {way: own.loc[cohort.subjects, list(cohort.space.names)] for way, own in scores.items()}
    return {way: figures(cohort, own.to_numpy(), z[POOLED].to_numpy()) for way, own in z.items()}


def figures(cohort: normfield.Cohort, z: np.ndarray, pooled: np.ndarray) -> list[float]:
    worst = calibration(cohort, z).set_index(["by", "statistic"])["value"]
    extreme, by_region = np.abs(z) > 1.96, z.var(axis=0)
    return [
        np.sqrt(np.mean((z - pooled) ** 2)),
        100 * extreme[np.abs(pooled) > 1.96].mean(),
        *(z.var(), by_region.min(), by_region.max()),
        abs(worst["site", "mean"]),
        100 * extreme.mean(),
    ]


def main() -> None:
    logging.getLogger("normfield").setLevel(logging.ERROR)
    table, results = centres(), defaultdict(list)
    for seed in range(SPLITS):
        for way, row in one_split(table, seed).items():
            results[way].append(row)
    sizes = table["centre"].value_counts()
    header = ["", "RMS difference in z", "Extreme scores kept (%)", "Variance of z"]
    header += ["Least region's", "Greatest region's", "Worst centre's mean z", "Extreme (%)"]
    show(
        f"{len(table):,} people at {CENTRES} centres of {sizes.min()} to {sizes.max()}, "
        f"{table.shape[1] - 4} volumes, means of {SPLITS} splits",
        header,
        ([way, *np.mean(rows, axis=0)] for way, rows in results.items()),
    )


if __name__ == "__main__":
    main()
