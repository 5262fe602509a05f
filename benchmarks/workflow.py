"""What the workflow itself costs: building the DAG, and the runner's share of a replicate."""

import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

from _shared import ROOT, show

from normfield.studies import _batch
from normfield.studies._contract import Row


def cpu() -> float:
    """Seconds of this process and its finished children."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def dag(folder: Path, replicates: int) -> tuple[str, float, float]:
    """A dry run of the default target, as a whole process."""
    command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-d", folder, "-n"]
    options = ["--quiet", "rules", "--config", f"replicates={replicates}"]
    wall, used = time.perf_counter(), cpu()
    done = subprocess.run([*command, *options], capture_output=True, text=True, check=True)
    jobs = re.findall(r"total\s+(\d+)", done.stdout + done.stderr)[-1]
    name = f"DAG at {replicates:,} replicates ({jobs} jobs), s"
    return name, time.perf_counter() - wall, cpu() - used


def overhead(folder: Path, replicates: int = 5000, rows: int = 50) -> tuple[str, float, float]:
    """Store, load and record replicates whose generator and method do nothing."""
    given = [Row(f"metric_{k}", 0.0) for k in range(rows)]
    spec = {"seed": 1, "scenario": "s", "method": "m", "settings": {}, "first": 1}
    spec["last"] = replicates
    wall, used = time.perf_counter(), cpu()
    with patch.multiple(_batch, _generate=lambda *_: None, _method=lambda _: lambda *_: given):
        _batch.simulate(spec, folder / "data.pickle")
        _batch.fit(spec, folder / "data.pickle", folder / "fit.npz")
    each = 1000 / replicates
    name = f"Runner, for a replicate of {rows} rows, ms"
    return name, (time.perf_counter() - wall) * each, (cpu() - used) * each


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        rows = [dag(scratch, 1000), dag(scratch, 10_000), overhead(scratch)]
        show("The workflow's own cost", ("Work", "Wall", "CPU"), rows)
