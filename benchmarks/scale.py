"""Time and memory of `fit` and `score`, as whole processes, by subjects and by regions.

python benchmarks/scale.py [subjects|regions|missing|biobank|release]...
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _shared import BIN, ROOT, released, run, show, study_section

from normfield.generators._normative import reference_cohort
from normfield.space import Space

SCANNER = {"noise_spread": 0.25, "visit_effect": {"sigma_v": 0.2, "tau_v": 0.5, "rho_v": 0.9}}
# Model, subjects, visits, regions, sites and the share of cells missing.
CASES = {
    "subjects": [
        (m, n, 3, 20, 0, 0.0) for m in ("spatial", "extended") for n in (120, 1200, 12_000)
    ],
    "regions": [
        (m, 120, 3, r, 0, 0.0) for m in ("spatial", "extended") for r in (68, 148, 400, 1000)
    ],
    "missing": [("extended", 5000, 2, 148, 20, share) for share in (0.0, 0.001)],
    "biobank": [("extended", 50_000, 2, 148, 20, 0.01)],
}


def sheet(regions: int) -> Space:
    """A triangular lattice: six neighbours, as a cortical region has."""
    width, first = int(np.sqrt(regions)), np.arange(regions)
    edges = np.vstack(
        [np.column_stack([first, first + step])[:-step] for step in (1, width, width + 1)]
    )
    return Space(tuple(f"r{k:04d}" for k in first), edges)


def write(
    folder: Path, subjects: int, visits: int, regions: int, sites: int, missing: float
) -> None:
    rng, space = np.random.default_rng(0), sheet(regions)
    spec = (
        study_section()["design"]
        | SCANNER
        | {"visits": [visits, visits], "tau_u": 2.0, "rho": 0.85}
    )
    cohort, _ = reference_cohort(spec, subjects, rng, space)
    site = rng.integers(max(sites, 1), size=subjects)[cohort.subject_index]
    values = cohort.values + rng.normal(0, 0.3, (max(sites, 1), regions))[site]
    values[rng.random(values.shape) < missing] = np.nan
    people = cohort.covariates.assign(subject=cohort.subject, scanner=site)
    people.join(pd.DataFrame(values, columns=list(space.names))).to_parquet(
        folder / "cohort.parquet"
    )
    pd.DataFrame(np.array(space.names)[space.edges], columns=["a", "b"]).to_csv(
        folder / "edges.csv", index=False
    )


def measure(
    model: str,
    subjects: int,
    visits: int,
    regions: int,
    sites: int,
    missing: float,
    tree: Path = ROOT,
) -> tuple:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # In a process of its own: a child's peak memory starts from its parent's.
        run(sys.executable, __file__, "write", folder, subjects, visits, regions, sites, missing)
        flags = [
            "--model",
            model,
            "--regions",
            "r*",
            "--graph",
            "edges.csv",
            "--formula",
            "age + sex",
        ]
        flags += ["--site", "scanner"] * bool(sites)
        fit = run(
            BIN / "normfield",
            "fit",
            "cohort.parquet",
            *flags,
            "--out",
            "m.nc",
            cwd=folder,
            tree=tree,
        )
        score = run(
            BIN / "normfield",
            "score",
            "m.nc",
            "cohort.parquet",
            "--format",
            "parquet",
            "--out",
            "s",
            cwd=folder,
            tree=tree,
        )
    return (
        model,
        f"{subjects:,} x {visits}",
        regions,
        fit.wall,
        score.wall,
        fit.cpu + score.cpu,
        max(fit.memory, score.memory),
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["write"]:
        write(Path(sys.argv[2]), *map(int, sys.argv[3:7]), float(sys.argv[7]))
    else:
        header = (
            "Model",
            "Subjects x visits",
            "Regions",
            "Fit (s)",
            "Score (s)",
            "CPU (s)",
            "Peak (GB)",
        )
        for name in sys.argv[1:] or [*CASES, "release"]:
            if name == "release":
                with released() as release:
                    rows = (measure(*CASES["regions"][-1], tree) for tree in (ROOT, release))
                    show("This tree, and then release 0.1", header, rows)
            else:
                show(name.capitalize(), header, (measure(*case) for case in CASES[name]))
