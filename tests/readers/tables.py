"""A small cohort, and ways to read and compare it."""

import numpy as np
import openpyxl
import pandas as pd

from normfield.readers import Recipe, read

REGIONS = [
    "lh_cuneus_thickness",
    "lh_lingual_thickness",
    "rh_cuneus_thickness",
    "rh_lingual_thickness",
]
IDS = ["007", "7", "Müller", "s04"]
DATES = ["2020-01-02", "2021-03-24", "2019-11-05", "2021-02-17"] * 2


def wide():
    """Four subjects with two visits each, in the order in which a cohort holds them."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "subject": np.repeat(IDS, 2),
            "visit": [1, 2] * 4,
            "age": [30.5, 31.7, 45.2, 46.5, 52.1, 53.3, 68.4, 69.7],
            "sex": list("MMFFFFMM"),
        }
    )
    frame[REGIONS] = rng.normal(2.5, 0.2, (8, 4)).round(3)
    return frame


def reading(*sources, needed=(), space=None, **options):
    return read(sources, Recipe(**options), needed=needed, space=space)


def noted(found, *parts):
    """Whether one note holds all the parts."""
    return any(all(part in note for part in parts) for note in found.notes)


def assert_holds(found, frame=None, regions=REGIONS):
    """The reading is exactly ``frame``, which is compared without the reader's help."""
    frame, cohort = wide() if frame is None else frame, found.cohort
    assert list(cohort.subject) == list(frame["subject"])
    np.testing.assert_allclose(cohort.time, frame["age"], rtol=1e-12)
    np.testing.assert_allclose(cohort.values, frame[regions], rtol=1e-12)
    assert list(cohort.covariates["sex"]) == list(frame["sex"])


def saved(folder, frame, name="data.csv", **options):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    frame.to_csv(path, index=False, **{"sep": "\t" if name.endswith(".tsv") else ",", **options})
    return str(path)


def workbook(path, frame):
    book = openpyxl.Workbook()
    for row in [list(frame), *frame.to_numpy().tolist()]:
        book.active.append(row)
    book.save(path)
    return path
