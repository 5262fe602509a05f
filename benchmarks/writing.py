"""Turning predictions into score's files, at biobank size, beside pandas' own CSV writer.

    python benchmarks/writing.py [SUBJECTS]

The predictions are random numbers, so no model's cost is counted. The peer writes one chunk of
the same tables, and its time is scaled to all. Nothing here is compiled.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _shared import show, timed

from normfield import Cohort, Space
from normfield.cohort import chunks
from normfield.output._folder import Folder
from normfield.output._tables import MAPS, score_tables
from normfield.prediction import Prediction

VISITS, REGIONS = 2, 148
CELLS = [mean + end for mean in ("expected", "forecast", "fitted") for end in ("", "_sd")]


def cohort_of(subjects, rng):
    rows = subjects * VISITS
    return Cohort(
        values=rng.normal(2.5, 0.2, (rows, REGIONS)).round(3),
        subject=np.repeat([f"sub-{k:06d}" for k in range(subjects)], VISITS),
        time=np.sort(rng.uniform(45, 80, (subjects, VISITS))).ravel().round(2),
        covariates=pd.DataFrame(index=range(rows)),
        space=Space(tuple(f"lh_region_{k}_thickness" for k in range(REGIONS))),
    )


def tables_of(part, rng):
    cells = {name: rng.uniform(2, 3, part.values.shape) for name in CELLS}
    for name in ("forecast", "forecast_sd"):
        cells[name][part.visit == 1] = np.nan
    maps = {name: rng.random((len(part.subjects), REGIONS)) for name in MAPS}
    return score_tables(part, Prediction(**cells, **maps), np.full(len(part), ""))


def ours(cohort, path, rng, suffix):
    with Folder(path, "score", ()) as folder:
        for rows in chunks(cohort):
            for name, frame in tables_of(cohort.take(rows), rng).items():
                folder.append(f"{name}.{suffix}", frame)
    return 1.0


def peer(cohort, path, rng):
    part = cohort.take(next(chunks(cohort)))
    for name, frame in tables_of(part, rng).items():
        frame.to_csv(path / f"{name}.csv", index=False)
    return len(cohort) / len(part)


def measured(write, cohort, rng, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        scale, cost = timed(write, cohort, Path(folder), rng, *arguments)
        size = sum(path.stat().st_size for path in Path(folder).iterdir())
    return scale * cost.wall, scale * cost.cpu, scale * size / 1e9, cost.memory


def main(subjects=50_000):
    rng = np.random.default_rng(0)
    cohort = cohort_of(subjects, rng)
    rows = {
        "Parquet": measured(ours, cohort, rng, "parquet"),
        "CSV": measured(ours, cohort, rng, "csv"),
        "pandas to_csv (scaled)": measured(peer, cohort, rng),
    }
    show(
        f"{subjects:,} subjects x {VISITS} visits x {REGIONS} regions",
        ("Writer", "Wall (s)", "CPU (s)", "Files (GB)", "Peak so far (GB)"),
        [(name, *figures) for name, figures in rows.items()],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
