"""Run a program in any language on a batch of replicates.

The program is run once, on a folder that holds every replicate's tables. If it crashes or hangs,
each replicate is run again alone, with the same data and seed. So whether a replicate fails does
not depend on the others in its batch.
"""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from normfield.prediction import Prediction
from normfield.studies._contract import Case, ContractError
from normfield.studies.normative._exchange import (
    OUTPUTS,
    read_prediction,
    write_batch,
    write_replicate,
)

Spec = Mapping[str, Any]
_POLL_SECONDS = 0.5


class ProgramError(RuntimeError):
    """The program crashed or hung."""


def predictions(
    spec: Spec, cases: Sequence[Case], *, replaying: bool
) -> Iterator[tuple[Case, Callable[[], Prediction]]]:
    """Each case, with a function that gives its prediction or raises the reason for having none.

    Args:
        replaying: Whether to keep the tables, so that the user can run the program on them.
    """
    command = [os.path.expanduser(word) for word in spec["command"]]  # noqa: PTH111 (keeps ./)
    if not shutil.which(command[0]):
        raise ContractError(
            f"The method '{spec['method']}' runs '{command[0]}', but there is no such program. "
            "Install it, or give its path."
        )
    seeds = {case.replicate: int(case.rng.integers(2**31 - 1)) for case in cases}
    scratch = Path(tempfile.mkdtemp(prefix="normfield-"))

    def run(own: Sequence[Case], folder: Path) -> str | None:
        write_batch(folder, spec["options"], {c.replicate: seeds[c.replicate] for c in own})
        for case in own:
            write_replicate(folder / str(case.replicate), case.data)
        if replaying:
            print(f"Running: {shlex.join([*command, str(folder)])}", file=sys.stderr)
        return _run([*command, str(folder)], folder, spec["timeout"])

    try:
        together = scratch / "batch"
        fault = run(cases, together)
        again = fault is not None and len(cases) > 1
        if again:
            print(f"{fault}. Each replicate is now run alone.", flush=True)
        for case in cases:
            if again:
                shutil.rmtree(together)
                fault = run([case], together)
            yield case, partial(_prediction, together, fault, case, spec["method"])
    finally:
        if not replaying:
            shutil.rmtree(scratch, ignore_errors=True)


def _prediction(folder: Path, fault: str | None, case: Case, method: str) -> Prediction:
    if fault:
        raise ProgramError(fault)
    own = folder / str(case.replicate)
    if not any((own / name).is_file() for name in OUTPUTS):
        raise ProgramError(f"The program wrote none of {', '.join(OUTPUTS)} for this replicate")
    return read_prediction(own, case.data.everyone.cohort, f"The method '{method}'")


def _run(command: list[str], folder: Path, timeout: float) -> str | None:
    """What went wrong, if anything. The clock restarts whenever another replicate has output."""
    log = folder / ".log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, process_group=0
        )
    # The program has a process group of its own, so it must be ended when we are.
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        status = _wait(process, folder, timeout)
    finally:
        signal.signal(signal.SIGTERM, before)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        printed = log.read_text(errors="replace")
        print(printed, end="", flush=True)
    if status is None:
        return f"The program finished no replicate in {timeout:g} s, and was stopped"
    if status == 0:
        return None
    last_lines = " ".join(" ".join(printed.strip().splitlines()[-3:]).split())[-300:]
    return f"The program ended with status {status}" + (f": {last_lines}" if last_lines else "")


def _wait(process: subprocess.Popen, folder: Path, timeout: float) -> int | None:
    """The exit status, or None once the time is up."""
    finished, deadline = 0, time.monotonic() + timeout
    while time.monotonic() < deadline:
        with suppress(subprocess.TimeoutExpired):
            return process.wait(_POLL_SECONDS)
        now = len({path.parent for name in OUTPUTS for path in folder.glob(f"*/{name}")})
        if now > finished:
            finished, deadline = now, time.monotonic() + timeout
    return None
