"""Flat outlines of the regions, as scripts/derive_outlines.py and derive_sections.py trace them."""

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


@dataclass(frozen=True)
class CrossSection:
    """The subcortical structures in one plane, with y upwards and the subject's left on the left.

    Attributes:
        regions: The (points, 2) rings of each ``(hemisphere, structure)``.
    """

    caption: str
    regions: dict[tuple[str, str], list[np.ndarray]]


def shipped(name: str) -> str:
    """The text of a file in the folder ``data``."""
    return (files("normfield.atlas") / "data" / name).read_text(encoding="utf-8")


def licence() -> str:
    """FreeSurfer's licence, which must go with every copy of the outlines."""
    return shipped("LICENSE")


def _rings(flat: list[list[int]]) -> list[np.ndarray]:
    return [np.reshape(ring, (-1, 2)).astype(float) for ring in flat]


def _regions(traced: dict[str, list[list[int]]]) -> dict[tuple[str, str], list[np.ndarray]]:
    return {name.partition("_")[::2]: _rings(flat) for name, flat in traced.items()}


@cache
def cross_sections() -> tuple[CrossSection, ...]:
    """Three coronal sections from front to back, the midline, and the cerebellum, to one scale."""
    sections = json.loads(shipped("outlines_aseg.json"))["sections"]
    return tuple(CrossSection(one["caption"], _regions(one["regions"])) for one in sections)


@cache
def outlines(atlas: str) -> Outlines:
    """The outlines of ``dk``, ``dkt`` or ``destrieux``."""
    sheet = json.loads(shipped(f"outlines_{atlas}.json"))
    return Outlines(
        regions=_regions(sheet["regions"]),
        wall=_rings(sheet["wall"]),
        captions=[tuple(caption) for caption in sheet["captions"]],
    )
