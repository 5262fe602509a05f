"""The default workflow on two cores, beside release 0.1.

python benchmarks/study.py [FOLDER]

The two take turns of a few seconds, so that both meet the same changes in the machine's speed. The
results are kept in FOLDER, if one is given.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from _shared import BIN, ROOT, in_turns, released, show


def study(tree: Path, folder: Path) -> tuple[Path, list]:
    return tree, [BIN / "snakemake", "-c2", "-s", tree / "Snakefile", "--directory", folder]


def megabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()) / 1e6


def largest_gap(ours: Path, theirs: Path, table: str) -> tuple[str, int, float]:
    """Between the estimates of one table, in the release's Monte Carlo errors."""
    new, old = (pd.read_csv(folder / "results" / f"{table}.csv") for folder in (ours, theirs))
    keys = [key for key in old if key not in ("estimate", "mcse", "replicates", "failed")]
    old = old.dropna(subset="mcse")  # an estimate from one replicate has no Monte Carlo error
    both = old.merge(new, on=keys, how="left", suffixes=("", "_new"))
    gap = (both["estimate_new"] - both["estimate"]).abs() / both["mcse"].clip(lower=1e-9)
    return table, len(both), gap.max(skipna=False)


if __name__ == "__main__":
    with released() as release, tempfile.TemporaryDirectory() as scratch:
        ours, theirs = (Path(*sys.argv[1:] or [scratch], name) for name in ("now", "release"))
        new, old = in_turns(study(ROOT, ours), study(release, theirs))
        rows = [
            (name, *cost, cost.wall / old.wall, megabytes(folder / "results"))
            for name, cost, folder in (("This tree", new, ours), ("Release 0.1", old, theirs))
        ]
        header = ("", "Wall (s)", "CPU (s)", "Largest job (GB)", "Ratio", "Kept (MB)")
        show("make study", header, rows)
        tables = ("normative/summary", "normative/detection", "published/summary")
        header = ("Table", "Rows", "Largest gap (Monte Carlo errors)")
        show("The tables", header, (largest_gap(ours, theirs, table) for table in tables))
