"""Counting and naming, for notes."""

from collections.abc import Iterable

from normfield._errors import listing
from normfield.readers._columns import natural


def count(number: int, noun: str) -> str:
    """``1 visit``, ``1,200 visits``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def named(names: Iterable[object]) -> str:
    """The first few of the distinct names, whatever order they came in."""
    ordered = sorted(set(map(str, names)), key=natural)
    return listing(ordered)
