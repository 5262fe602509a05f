"""A striatum-like region whose overlapping networks drive both resting series and images."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.special import softmax

from normfield.cohort import Cohort
from normfield.space import Grid, Space

_FWHM = np.sqrt(8 * np.log(2))  # In SDs.
_MIRROR = np.array([-1.0, 1.0, 1.0])


@dataclass(frozen=True)
class Phantom:
    """A region, its true networks and two atlases.

    Attributes:
        networks: (voxels, networks) Each has a peak of 1.
        centres: (networks, 3) Each network's main focus, reflected into the right hemisphere.
        atlases: (voxels, parts) probabilities: ``structures`` has each nucleus on each side, and
            ``bands`` cuts both sides from front to back.
    """

    space: Space
    networks: np.ndarray
    centres: np.ndarray
    atlases: dict[str, np.ndarray]


def phantom(design: Mapping[str, Any], rng: np.random.Generator) -> Phantom:
    """Lay out the nuclei, and draw networks of each size in ``design["networks"]``."""
    space, coords, depth = _region(design["nuclei"], design["voxel_size"])
    drawn = [
        _network(coords, level["width"], design, rng)
        for level in design["networks"]
        for _ in range(level["count"])
    ]
    networks, centres = map(np.array, zip(*drawn, strict=True))
    cuts = np.quantile(coords[:, 1], (np.arange(design["bands"]) + 0.5) / design["bands"])
    softness = design["atlas_softness"]
    atlases = {
        "structures": softmax(depth / softness, axis=1),
        "bands": softmax(-np.abs(coords[:, [1]] - cuts) / softness, axis=1),
    }
    return Phantom(space, networks.T, centres, atlases)


def resting(
    truth: Phantom, rest: Mapping[str, Any], rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """(voxels, volumes) series: a signal common to the region, the networks' own, and noise
    that is correlated between neighbours, as in preprocessed fMRI."""
    voxels, count = truth.networks.shape
    for _ in range(rest["series"]):
        courses = rng.standard_normal((1 + count, rest["volumes"]))
        noise = _blurred(rng.standard_normal((rest["volumes"], voxels)), truth.space, rest["fwhm"])
        signal = rest["common_sd"] * courses[0] + truth.networks @ courses[1:]
        yield signal + rest["noise_sd"] * noise.T / noise.std()


def images(
    truth: Phantom, design: Mapping[str, Any], groups: Mapping[str, Any], rng: np.random.Generator
) -> Cohort:
    """One image for each subject of each group, which the column ``group`` names.

    A subject's uptake is a sum of networks, each lowered by the group's lesions, plus a smooth
    field that no network explains. The scanner blurs it, and adds white noise.
    """
    scan, count = design["scan"], truth.networks.shape[1]
    typical = rng.lognormal(0, scan["network_sd"], count)
    spared = np.vstack([_spared(truth, group, design, rng) for group in groups.values()])
    size = len(spared)
    level = rng.lognormal(0, scan["subject_sd"], (size, 1))
    loadings = typical * spared * level * rng.lognormal(0, scan["loading_sd"], (size, count))
    sources = _blurred(truth.networks.T, truth.space, scan["fwhm"])
    sources /= (typical @ sources).std()
    field = _blurred(rng.standard_normal((size, len(truth.space))), truth.space, scan["fwhm"])
    values = loadings @ sources + scan["field_sd"] * field / field.std()
    values += scan["noise_sd"] * rng.standard_normal(values.shape)
    group = np.repeat(list(groups), [group["subjects"] for group in groups.values()])
    subject = np.array([f"sub-{number:05d}" for number in range(1, size + 1)])
    return Cohort(values, subject, np.zeros(size), pd.DataFrame({"group": group}), truth.space)


def _region(nuclei: Mapping[str, Any], size: float) -> tuple[Space, np.ndarray, np.ndarray]:
    """Mirrored ellipsoids: the space, its coordinates, and each voxel's depth in each, in mm."""
    right = np.array([nucleus["centre"] for nucleus in nuclei.values()], dtype=float)
    centres = np.vstack([right * _MIRROR, right])
    radii = np.tile([nucleus["radii"] for nucleus in nuclei.values()], (2, 1))
    low = np.floor((centres - radii).min(axis=0) / size)
    shape = tuple((np.ceil((centres + radii).max(axis=0) / size) - low + 1).astype(int).tolist())
    voxels = np.indices(shape).reshape(3, -1).T
    coords = (voxels + low) * size
    depth = (1 - np.linalg.norm((coords[:, None] - centres) / radii, axis=2)) * radii.min(axis=1)
    index = np.flatnonzero(depth.max(axis=1) >= 0)
    affine = np.diag([size, size, size, 1.0])
    affine[:3, 3] = low * size
    names = tuple(f"voxel_{i}_{j}_{k}" for i, j, k in voxels[index].tolist())
    space = Space(names, coords=coords[index], grid=Grid(shape, index, affine))
    return space, coords[index], depth[index]


def _network(
    coords: np.ndarray, width: float, design: Mapping[str, Any], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A tilted Gaussian blob and, by chance, its mirror image."""
    centre = coords[rng.integers(len(coords))]
    axes = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    axes /= width * rng.lognormal(0, design["elongation"], 3)
    sides = [coords, coords * _MIRROR] if rng.random() < design["bilateral"] else [coords]
    blob = np.max([np.exp(-(((x - centre) @ axes) ** 2).sum(axis=1) / 2) for x in sides], axis=0)
    return blob, np.append(abs(centre[0]), centre[1:])


def _spared(
    truth: Phantom, group: Mapping[str, Any], design: Mapping[str, Any], rng: np.random.Generator
) -> np.ndarray:
    """(subjects, networks) The share of uptake that the lesions leave; severity varies."""
    harm = np.zeros((group["subjects"], len(truth.centres)))
    for name, strength in group.get("lesions", {}).items():
        lesion = design["lesions"][name]
        distance = np.linalg.norm(truth.centres - lesion["centre"], axis=1) / lesion["width"]
        severity = strength * rng.lognormal(0, design["severity_sd"], (len(harm), 1))
        harm += severity * np.exp(-(distance**2) / 2)
    return np.exp(-harm)


def _blurred(maps: np.ndarray, space: Space, fwhm: float) -> np.ndarray:
    """(k, voxels) maps under a point spread function; nothing comes from outside the region."""
    grid = space.grid
    assert grid is not None and grid.affine is not None
    volumes = np.zeros((len(maps), np.prod(grid.shape)))
    volumes[:, grid.index] = maps
    sd = fwhm / _FWHM / grid.affine[0, 0]
    volumes = volumes.reshape(-1, *grid.shape)
    volumes = ndimage.gaussian_filter(volumes, sd, mode="constant", axes=(1, 2, 3))
    return volumes.reshape(len(maps), -1)[:, grid.index]
