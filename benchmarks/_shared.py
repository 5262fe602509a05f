"""What the benchmarks share: paths, timing and printing."""

import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import yaml

from normfield._process import BLAS_THREADS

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
    """A copy of release 0.1, from the repository's history, to run as a peer.

    Both it and this tree get compiled bytecode, so that neither starts more slowly for lack of it.
    """
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        run(sys.executable, "-m", "compileall", "-q", Path(scratch, "src"), ROOT / "src")
        yield Path(scratch)


class _Command:
    """A command that runs with the normfield of a tree. Its output is shown only if it fails."""

    def __init__(self, tree: Path, words: Sequence[object], **options: Any) -> None:
        self.words, self.log = list(map(str, words)), tempfile.TemporaryFile("w+")  # noqa: SIM115
        env = os.environ | {"PYTHONPATH": str(tree / "src")}
        self.process = subprocess.Popen(
            self.words, stdout=self.log, stderr=self.log, env=env, **options
        )
        self.cost = Cost(0.0, 0.0, 0.0)

    def wait(self, seconds: float | None = None) -> bool:
        """Wait until it ends, or for so long, and add to its cost. Returns whether it ended."""
        start, flags = time.perf_counter(), 0 if seconds is None else os.WNOHANG
        while not (ended := os.wait4(self.process.pid, flags))[0]:
            if time.perf_counter() - start > (seconds or 0):
                break
            time.sleep(0.05)
        pid, status, usage = ended
        wall = self.cost.wall + time.perf_counter() - start
        self.cost = Cost(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6)
        if pid:
            self.process.returncode = os.waitstatus_to_exitcode(status)
            with self.log:
                if self.process.returncode:
                    self.log.seek(0)
                    sys.exit(f"{self.words} failed:\n{self.log.read()[-4000:]}")
        return bool(pid)


def run(*command: object, cwd: Path | None = None, tree: Path = ROOT) -> Cost:
    """Run a command with the normfield of this tree."""
    running = _Command(tree, command, cwd=cwd)
    running.wait()
    return running.cost


def run_peer(python: Path, script: str, *arguments: object, cwd: Path | None = None) -> None:
    """Run a script of ``peers/`` with one BLAS thread, as normfield runs.

    More threads mostly wait on these small matrices, and their waiting counts as CPU time.
    """
    threads = (f"{name}=1" for name in BLAS_THREADS)
    run("env", *threads, python, ROOT / "benchmarks" / "peers" / script, *arguments, cwd=cwd)


def in_turns(*commands: tuple[Path, Sequence[object]], seconds: float = 5) -> list[Cost]:
    """Run each (tree, command) for some seconds in turn, while the others are paused."""
    started: list[_Command] = []
    try:
        for tree, words in commands:
            started.append(_Command(tree, words, process_group=0))
            os.killpg(started[-1].process.pid, signal.SIGSTOP)
        while unfinished := [one for one in started if one.process.returncode is None]:
            for one in unfinished:
                os.killpg(one.process.pid, signal.SIGCONT)
                if not one.wait(seconds):
                    os.killpg(one.process.pid, signal.SIGSTOP)
    finally:
        for one in started:
            if one.process.returncode is None:
                os.killpg(one.process.pid, signal.SIGKILL)
    return [one.cost for one in started]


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
