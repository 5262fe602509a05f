"""Notes on all that reading sets aside, merges or doubts.

Any stage calls ``add_note``. The notes go to the innermost ``collecting`` block, or straight to
the log if there is none.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from normfield._errors import listing
from normfield._messages import log

_collected: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather the block's notes in the list that is yielded, each sentence once."""
    notes: list[str] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def add_note(sentence: str) -> None:
    """Tell the user something that does not stop the reading."""
    if (notes := _collected.get()) is None:
        log.warning(sentence)
    elif sentence not in notes:
        notes.append(sentence)


def latest_notes() -> str:
    """The last few notes, for an error that they may explain."""
    return " ".join((_collected.get() or [])[-3:])


def natural(name: str) -> tuple[list[str | int], str]:
    """A sort key under which ``l2`` comes before ``l10``."""
    parts = re.split(r"([0-9]{1,30})", name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


def named(names: Iterable[object]) -> str:
    """The first few of the distinct names, whatever order they came in."""
    ordered = sorted(set(map(str, names)), key=natural)
    return listing(ordered)
