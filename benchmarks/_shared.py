"""What the benchmarks share: paths, timing and printing."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import yaml

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("NORMFIELD_DATA", ROOT.parent / "shared" / "data"))
NIMH = DATA / "nimh_cz" / "LNM_data.csv"
BIN = Path(sys.executable).parent
PEER_PYTHON = ROOT / ".venv-peers" / "bin" / "python"
RELEASE = "9155be4"

T = TypeVar("T")


class Cost(NamedTuple):
    """Seconds, seconds, and the peak gigabytes of the largest process."""

    wall: float
    cpu: float
    memory: float


@contextmanager
def released() -> Iterator[Path]:
    """A copy of release 0.1, from the repository's history, to run as a peer."""
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        run(sys.executable, "-m", "compileall", "-q", Path(scratch, "src"))
        yield Path(scratch)


def run(*command: object, cwd: Path | None = None, tree: Path = ROOT) -> Cost:
    """Run a command with the normfield of this tree, showing its output only if it fails."""
    env = os.environ | {"PYTHONPATH": str(tree / "src")}
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=log, stderr=log, cwd=cwd, env=env
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            sys.exit(f"{command} failed:\n{log.read()[-4000:]}")
    return Cost(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6)


def timed(work: Callable[..., T], *arguments: object) -> tuple[T, Cost]:
    """Call a function in this process. The memory is the process's peak so far."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = work(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return result, Cost(time.perf_counter() - wall, time.process_time() - cpu, peak)


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as it comes."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(_text, row))} |", flush=True)


def config() -> dict[str, Any]:
    """The workflow's config."""
    return yaml.safe_load((ROOT / "config.yaml").read_text())


def study_section() -> dict[str, Any]:
    """The normative study's config, with ``design`` set to ``moderate_spatial``."""
    section = config()["normative"]
    return section | {"design": section["design"] | section["scenarios"]["moderate_spatial"]}


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)
