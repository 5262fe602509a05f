"""The shipped tables of regions and neighbours, which scripts/derive_atlas.py writes."""

import csv
from functools import cache
from importlib.resources import files

Place = tuple[str, str]
"""A hemisphere (``lh``, ``rh``, or empty on the midline) and a structure."""


def _rows(name: str) -> list[dict[str, str]]:
    text = (files("normfield.atlas") / "data" / name).read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines()))


@cache
def centroids(atlas: str) -> dict[Place, tuple[float, ...]]:
    """Each region of an atlas, in the atlas's order, with its centre in millimetres."""
    return {
        (row["hemisphere"], row["structure"]): tuple(float(row[axis]) for axis in "xyz")
        for row in _rows("regions.csv")
        if row["atlas"] == atlas
    }


@cache
def neighbours(atlas: str) -> tuple[tuple[Place, Place], ...]:
    """The pairs of regions that touch, each once."""
    return tuple(
        ((row["hemisphere_a"], row["a"]), (row["hemisphere_b"], row["b"]))
        for row in _rows("neighbours.csv")
        if row["atlas"] == atlas
    )
