"""What the user is told while work runs: facts, notes and progress, all on stderr.

Facts are logged at INFO and notes at WARNING, on the logger ``normfield``. Raising its level to
ERROR also hides progress.
"""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger("normfield")

_SECONDS_BETWEEN_LINES = 10.0

Progress = Callable[[str, int, int], None]
"""Called with (what is running, steps done, steps in all)."""


def silent(task: str, done: int, total: int) -> None:
    """The progress callback that shows nothing."""


def note(sentences: Iterable[str]) -> None:
    """Tell the user each sentence, once."""
    for sentence in dict.fromkeys(sentences):
        log.warning(sentence)


@contextmanager
def progress() -> Iterator[Progress]:
    """A callback that draws bars on a terminal, and elsewhere prints a line now and then."""
    if not log.isEnabledFor(logging.WARNING):
        yield silent
    elif sys.stderr.isatty():
        with _bars() as callback:
            yield callback
    else:
        yield _lines()


def _lines() -> Progress:
    last = time.monotonic()

    def update(task: str, done: int, total: int) -> None:
        nonlocal last
        if 0 < done < total and time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"{task}: {done:,} of {total:,}", file=sys.stderr, flush=True)

    return update


@contextmanager
def _bars() -> Iterator[Progress]:
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TimeElapsedColumn(),
    )
    console = Console(stderr=True, soft_wrap=True)
    bars = rich.Progress(*columns, console=console, transient=True, redirect_stdout=False)
    running: dict[str, rich.TaskID] = {}

    def update(task: str, done: int, total: int) -> None:
        if task not in running:
            running[task] = bars.add_task(task, total=total)
        bars.update(running[task], completed=done, total=total)
        if done >= total:
            bars.remove_task(running.pop(task))

    with bars:
        yield update
