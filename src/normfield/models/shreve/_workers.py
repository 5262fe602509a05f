"""Independent tasks on several cores, with the same results on any number.

The processes are loky's. Unlike those of ``multiprocessing`` they neither import the user's script
again nor inherit JAX's threads, so they are safe in a script without a ``__main__`` guard and in a
notebook. Every task has one BLAS thread wherever it runs, so that its sums are made in one order.
"""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, wait
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import loky
import numpy as np
from threadpoolctl import threadpool_limits

from normfield._process import own_process

T = TypeVar("T")
Tick = Callable[[], None]
"""A task calls this after each of its steps."""

_SECONDS_BETWEEN_REPORTS = 0.2


def run_all(
    tasks: Sequence[Callable[[Tick], T]], cores: int, report: Callable[[int], None]
) -> list[T]:
    """Each task's result, in order. With one core, the tasks run in this process.

    Args:
        tasks: Functions that can be pickled.
        cores: How many may run at once. With 0, as many as this process is allowed by its CPU
            affinity (``taskset``, Slurm), a container's quota and ``LOKY_MAX_CPU_COUNT``.
        report: Called in this process whenever the number of steps done has grown.
    """
    workers = min(cores or loky.cpu_count(), len(tasks))
    # A worker of a multiprocessing pool is a daemon, which may not start processes.
    if workers == 1 or multiprocessing.current_process().daemon:
        counts = count(1)
        return [_run(task, lambda: report(next(counts))) for task in tasks]
    with TemporaryDirectory(prefix="normfield-", ignore_cleanup_errors=True) as folder:
        path = Path(folder) / "steps"
        done, reported = np.memmap(path, np.int64, "w+", shape=len(tasks)), 0
        pool = loky.ProcessPoolExecutor(workers, initializer=own_process)
        try:
            futures = [
                pool.submit(_run, task, partial(_count, path, number))
                for number, task in enumerate(tasks)
            ]
            running = set(futures)
            while running:
                ended, running = wait(running, _SECONDS_BETWEEN_REPORTS, FIRST_EXCEPTION)
                for future in ended:
                    future.result()  # raises now, without waiting for the other tasks
                if (total := int(done.sum())) > reported:
                    report(reported := total)
        finally:
            pool.shutdown(kill_workers=True)
    return [future.result() for future in futures]


def _run(task: Callable[[Tick], T], tick: Tick) -> T:
    with threadpool_limits(1, user_api="blas"):
        return task(tick)


def _count(path: Path, number: int) -> None:
    """Add a step to one task's count, in a file that the parent watches."""
    np.memmap(path, np.int64, "r+")[number] += 1
