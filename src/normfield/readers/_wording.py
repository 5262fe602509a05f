"""Naming, for notes."""

from collections.abc import Iterable

from normfield._errors import listing
from normfield.readers._columns import natural


def named(names: Iterable[object]) -> str:
    """The first few of the distinct names, whatever order they came in."""
    ordered = sorted(set(map(str, names)), key=natural)
    return listing(ordered)
