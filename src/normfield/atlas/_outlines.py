"""Flat outlines of the cortical regions, as scripts/derive_outlines.py traced them."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np


@dataclass(frozen=True)
class Outlines:
    """Lateral, medial and inferior views of both hemispheres, on one sheet with y upwards.

    Attributes:
        regions: The (points, 2) rings of each ``(hemisphere, structure)``, over all views.
        wall: The rings of the medial wall.
        captions: Text, and the x and y of its middle.
    """

    regions: dict[tuple[str, str], list[np.ndarray]]
    wall: list[np.ndarray]
    captions: list[tuple[str, float, float]]


def _shipped(name: str) -> str:
    return (files("normfield.atlas") / "data" / name).read_text(encoding="utf-8")


def licence() -> str:
    """FreeSurfer's licence, which must go with every copy of the outlines."""
    return _shipped("LICENSE")


def _rings(flat: list[list[int]]) -> list[np.ndarray]:
    return [np.reshape(ring, (-1, 2)).astype(float) for ring in flat]


@cache
def outlines(atlas: str) -> Outlines:
    """The outlines of ``dk``, ``dkt`` or ``destrieux``."""
    sheet = json.loads(_shipped(f"outlines_{atlas}.json"))
    return Outlines(
        regions={(name[:2], name[3:]): _rings(flat) for name, flat in sheet["regions"].items()},
        wall=_rings(sheet["wall"]),
        captions=[tuple(caption) for caption in sheet["captions"]],
    )
