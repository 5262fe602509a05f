"""Fit a small model of each kind to simulated data, and keep its file with the scores it gives.

    python scripts/make_model_fixtures.py [--force] [MODEL...]

Every later release must open these files, so those that exist are never replaced. --force is only
for a format that has not been released.
"""

import argparse
import runpy
import tempfile
from pathlib import Path
from unittest import mock

import pandas as pd

import normfield
from normfield.output._modelfile import FORMAT

ROOT = Path(__file__).resolve().parent.parent
COHORTS = runpy.run_path(str(ROOT / "tests" / "api" / "cohorts.py"))
SCORED = "scored.csv"
# Choices that add to what is stored: sites, splines, a shared effect, a classifier.
EXTRAS = {
    "extended": {"site": "scanner", "formula": "bs(age, df=3) + sex"},
    "spatial": {"reference": "group=control", "options": {"shared": "scanner"}},
    "regionwise": {"site": "scanner"},
    "stgp": {"formula": "sex", "options": {"covariance": "gneiting", "clusters": 1}},
    "basis": {"options": {"classify": "group", "folds": 2, "splits": 1, "fractions": 0.5}},
}
VARIANTS = ("extended-adapted", "extended-images", "stgp-images")


def fitted(name, scratch):
    if name == "extended-adapted":
        controls = COHORTS["table"](subjects=12, sites=("C",), seed=2)
        return normfield.adapt(fitted("extended", scratch), controls)
    if name.endswith("-images"):
        scans = COHORTS["write_images"](COHORTS["table"](), scratch)
        reading = {"subject": "id", "time": "age", "images": "path", "mask": scratch / "mask.nii"}
        # However small, the image is to be taken as a surface, which is stored in its own way.
        with mock.patch("normfield.models.normative.surface._graph._MOST_IN_AN_IMAGE", 0):
            return normfield.fit(scans, **COHORTS["choices"](name.partition("-")[0]), **reading)
    choices, extras = COHORTS["choices"](name), EXTRAS.get(name, {})
    options = choices["options"] | extras.get("options", {})
    reading = COHORTS["READING"] | COHORTS["write_space"](scratch)
    return normfield.fit(COHORTS["table"](), **choices | extras | {"options": options}, **reading)


def new_subjects():
    """Three subjects with one, two and three visits, and a missing cell."""
    frame = COHORTS["table"](subjects=3, seed=1).drop(index=[1, 2, 5]).round(3)
    frame.loc[6, "r05"] = None
    return frame


def expected(model, table):
    """Every number of the summary and the scores, in the columns table, column, row and value."""
    tables = {"summary": model.summary(), **normfield.score(model, table)}
    numbers = {name: frame.select_dtypes("number").unstack() for name, frame in tables.items()}
    return pd.concat(numbers, names=["table", "column", "row"]).dropna().reset_index(name="value")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "models", nargs="*", default=[*COHORTS["MODELS"], *VARIANTS], metavar="MODEL"
    )
    parser.add_argument("--force", action="store_true", help="replace existing files")
    parser.add_argument("--out", type=Path, default=ROOT / "tests/fixtures" / f"format-{FORMAT}")
    given = parser.parse_args(arguments)
    existing = [name for name in given.models if (given.out / f"{name}.nc").exists()]
    if existing and not given.force:
        parser.error(
            f"{given.out} already holds {', '.join(existing)}. If format {FORMAT} has been "
            "released, raise FORMAT instead; if not, give --force."
        )
    given.out.mkdir(parents=True, exist_ok=True)
    if not (given.out / SCORED).exists():
        new_subjects().to_csv(given.out / SCORED, index=False)
    for name in given.models:
        with tempfile.TemporaryDirectory() as scratch:
            model = fitted(name, Path(scratch))
            model.save(given.out / f"{name}.nc")
            # From the model in memory, so that the test also catches what saving loses.
            table = COHORTS["as_scored_by"](name, given.out / SCORED, Path(scratch))
            numbers = expected(model, table)
        numbers.to_csv(given.out / f"{name}.csv", index=False, float_format="%.9g")


if __name__ == "__main__":
    main()
