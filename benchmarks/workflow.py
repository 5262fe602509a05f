"""What the workflow itself costs: building the DAG, and the runner's share of a replicate."""

import tempfile
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from _shared import BIN, ROOT, run, show, timed

from normfield.studies import _batch
from normfield.studies._contract import Row


def dag(folder: Path, replicates: int) -> tuple[str, float, float]:
    """A dry run of the default target, as a whole process."""
    where = ("-s", ROOT / "Snakefile", "-d", folder)
    cost = run(BIN / "snakemake", *where, "-n", "--config", f"replicates={replicates}")
    return f"DAG at {replicates:,} replicates, s", cost.wall, cost.cpu


def overhead(folder: Path, replicates: int = 5000, rows: int = 50) -> tuple[str, float, float]:
    """Seed and record replicates whose generator and method do nothing."""
    given = [Row(f"metric_{k}", 0.0) for k in range(rows)]
    spec = {"seed": 1, "scenario": "s", "method": "m", "settings": {}, "first": 1}
    spec |= {"last": replicates, "study": "idle", "design": {}, "uses": "m"}
    idle = SimpleNamespace(simulate=lambda *_: None, METHODS={"m": lambda *_: given})
    with patch.object(_batch, "module_of", lambda *_: idle):
        cost, each = timed(lambda: _batch.fit(spec, folder / "fit.npz"))[1], 1000 / replicates
    return f"Runner, for a replicate of {rows} rows, ms", cost.wall * each, cost.cpu * each


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        rows = [dag(scratch, 1000), dag(scratch, 10_000), overhead(scratch)]
        show("The workflow's own cost", ("Work", "Wall", "CPU"), rows)
