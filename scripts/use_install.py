"""Use an installed normfield on small invented data, so that each dependency does its job once.

check_install.sh runs this in an empty folder. The commands share one process to save their imports.
"""

from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pyreadstat
import rdata

from normfield.cli._main import main

SUBJECTS, VISITS = 40, 2
REGIONS = [
    f"{side}_{name}_thickness"
    for side in ("lh", "rh")
    for name in ("precentral", "postcentral", "paracentral")
]


def run(command: str) -> None:
    print("normfield", command, flush=True)
    try:
        main(command.split())
    except SystemExit as stop:
        if stop.code:
            raise


def visits(rng: np.random.Generator) -> pd.DataFrame:
    person = np.repeat(np.arange(SUBJECTS), VISITS)
    age = rng.uniform(50, 80, SUBJECTS)[person] + np.tile(np.arange(VISITS), SUBJECTS)
    lasting = rng.normal(0, 0.1, (SUBJECTS, len(REGIONS)))[person]
    values = 3 - 0.005 * age[:, None] + lasting + rng.normal(0, 0.04, lasting.shape)
    people = {
        "subject": [f"s{k}" for k in person],
        "age": age,
        "sex": np.array(["F", "M"])[person % 2],
    }
    return pd.DataFrame(people).join(pd.DataFrame(values, columns=REGIONS))


def write_images(table: pd.DataFrame, rng: np.random.Generator) -> None:
    shape = (6, 6, 6)
    nibabel.save(nibabel.Nifti1Image(np.ones(shape), np.eye(4)), "mask.nii.gz")
    paths = [f"scan{row}.nii.gz" for row in table.index]
    for path in paths:
        nibabel.save(nibabel.Nifti1Image(rng.normal(10, 1, shape), np.eye(4)), path)
    table[["subject", "age"]].assign(image=paths).to_csv("images.csv", index=False)


def use() -> None:
    rng = np.random.default_rng(0)
    table = visits(rng)
    table.to_csv("cohort.csv", index=False)
    pyreadstat.write_sav(table, "cohort.sav")
    rdata.write_rds("cohort.rds", table.astype({"subject": object, "sex": object}))
    write_images(table.head(12), rng)

    run("--help")
    run("fit --help")
    run("inspect cohort.sav")
    run("inspect cohort.rds")
    run("fit cohort.csv --out model.nc")
    run("score model.nc cohort.csv --format parquet --out scores")
    run("report model.nc cohort.csv --only s1 --no-compare --out report.html")
    run("fit cohort.csv --model spatial --inference nuts --out nuts.nc")
    run("summary nuts.nc")
    run("fit images.csv --images image --mask mask.nii.gz --model basis --out basis.nc")
    run("score basis.nc images.csv --out maps")

    z = pd.read_parquet("scores/scores.parquet")["z_population"]
    assert len(z) == table[REGIONS].size, "some cells were not scored"
    assert 0.7 < z.std() < 1.3, f"the reference's z-scores have an SD of {z.std():.2f}"
    assert all(Path("maps", path).is_file() for path in pd.read_csv("maps/images.csv")["path"])


if __name__ == "__main__":
    use()
