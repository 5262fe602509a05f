"""Simulated cohorts of smooth, skewed cortical surfaces. Nothing here uses the model's own parts.

A person's field is noise that is smoothed over the sphere, plus ten wide patterns. Each visit adds
a rougher field. The sum is skewed by an exponential, whose strength varies smoothly from place to
place, as do the spread, the effects of age and sex, and each site's offset and scale.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import ConvexHull, KDTree

from normfield import Cohort
from normfield.space import Grid, Space

SITES = ("A", "B", "C", "D", "new")
_WIDE, _NOISE = 0.2, 0.2  # shares of the variance


class Mesh(NamedTuple):
    """One hemisphere: its vertices on the unit sphere and in the head, and its triangles."""

    sphere: np.ndarray
    points: np.ndarray
    triangles: np.ndarray


def fsaverage5() -> list[Mesh]:
    """Both hemispheres of FreeSurfer's template, as nilearn ships it."""
    from nilearn.datasets import load_fsaverage

    meshes = load_fsaverage("fsaverage5")
    parts = [
        [meshes[kind].parts[side] for kind in ("sphere", "pial")] for side in ("left", "right")
    ]
    return [Mesh(ball.coordinates / 100, pial.coordinates, pial.faces) for ball, pial in parts]


def spheres(vertices: int) -> list[Mesh]:
    """Two spheres with so many vertices in all, spread evenly."""
    k = np.arange(vertices // 2) + 0.5
    height, angle = 1 - 2 * k / len(k), np.pi * (1 + 5**0.5) * k
    ring = np.sqrt(1 - height**2)
    ball = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    triangles = ConvexHull(ball).simplices
    return [Mesh(ball, 30 * ball + [side, 0, 0], triangles) for side in (-35, 35)]


class Population:
    """Its widths are in units of the mesh's spacing, which is about 3 mm on fsaverage5.

    Args:
        width: The SD of the kernel that smooths a person's field; 1.5 is a FWHM of about 10 mm.
        white: The share of a visit's noise that is not smoothed at all.
    """

    def __init__(self, meshes: list[Mesh], width: float = 1.5, white: float = 0.25) -> None:
        rng, size = np.random.default_rng(0), len(meshes[0].sphere)
        self.meshes, self.white = meshes, white
        self.place = np.vstack([m.sphere + 10 * k for k, m in enumerate(meshes)])
        self.place /= np.sqrt(8 * np.pi / np.sqrt(3) / size)
        self.lasting, self.noise = self._kernel(width), self._kernel(width * 2 / 3)
        ball = np.vstack([mesh.sphere for mesh in meshes])

        def wide(count: int, waves: float) -> np.ndarray:
            angles = waves * rng.standard_normal((count, 8, 3)) @ ball.T
            return np.cos(angles + rng.uniform(0, 7, (count, 8, 1))).sum(axis=1) / 2

        self.patterns = np.vstack([np.full(len(ball), 2.0), wide(9, 2)])
        self.patterns /= np.linalg.norm(self.patterns, axis=0)
        age, sex, spread, widening, skew = wide(5, 4)
        self.mean = 2.6 + 0.2 * (self.lasting @ rng.standard_normal(len(ball))).clip(-2, 2)
        self.age, self.sex = -0.08 + 0.03 * age, 0.02 * sex
        self.spread, self.widening = 0.2 * np.exp(0.15 * spread), 0.08 + 0.04 * widening
        self.skew = 0.15 + 0.08 * skew
        self.offset = rng.normal(0, 0.06, (len(SITES), 1)) + 0.03 * wide(len(SITES), 4)
        self.scale = np.exp(rng.normal(0, 0.1, (len(SITES), 1)) + 0.03 * wide(len(SITES), 4))
        sides = [m.triangles[:, [0, 1, 1, 2, 2, 0]] + k * size for k, m in enumerate(meshes)]
        structures = (("CortexLeft", size), ("CortexRight", size))
        self.space = Space(
            tuple(f"{side}_vertex_{k}" for side in ("lh", "rh") for k in range(size)),
            edges=np.unique(np.sort(np.vstack(sides).reshape(-1, 2), axis=1), axis=0).astype(int),
            coords=np.vstack([mesh.points for mesh in meshes]).astype(float),
            grid=Grid((2 * size,), np.arange(2 * size), form="mgh", structures=structures),
        )

    def _kernel(self, width: float) -> sparse.csr_array:
        """It turns white noise into a smooth field of variance 1."""
        tree = KDTree(self.place)
        near = tree.sparse_distance_matrix(tree, 3.5 * width, output_type="ndarray")
        kernel = sparse.csr_array((np.exp(-((near["v"] / width) ** 2) / 2), (near["i"], near["j"])))
        return sparse.csr_array(kernel / np.sqrt(kernel.power(2).sum(axis=1))[:, None])

    def patches(self, people: int, radius: float, *, sharp: bool, seed: int) -> np.ndarray:
        """(people, vertices) One patch each, of height 1: a disc, or a bump that is half as high
        at the disc's edge."""
        centres = np.random.default_rng(seed).choice(self.place, people)
        distance = np.array([np.linalg.norm(self.place - centre, axis=1) for centre in centres])
        return (distance < radius) * 1.0 if sharp else 0.5 ** ((distance / radius) ** 2)

    def cohort(
        self,
        people: int,
        seed: int,
        visits: int = 1,
        sites: tuple[str, ...] = SITES[:-1],
        shift: np.ndarray | float = 0.0,
    ) -> Cohort:
        """New people, seen a year apart. ``shift`` (people, vertices) is in population SDs."""
        rng, size = np.random.default_rng(seed), len(self.mean)
        site = np.array([SITES.index(name) for name in sites])[np.arange(people) % len(sites)]
        age, male = rng.uniform(20, 80, people), rng.random(people) < 0.5
        values = np.empty((people, visits, size))
        for k, own in enumerate(np.broadcast_to(shift, (people, size))):
            lasting = np.sqrt(1 - _WIDE - _NOISE) * (self.lasting @ rng.standard_normal(size))
            lasting += np.sqrt(_WIDE) * rng.standard_normal(len(self.patterns)) @ self.patterns
            for visit in range(visits):
                noise = np.sqrt(1 - self.white) * (self.noise @ rng.standard_normal(size))
                noise += np.sqrt(self.white) * rng.standard_normal(size)
                e = np.expm1(self.skew * (lasting + np.sqrt(_NOISE) * noise + own)) / self.skew
                x = (age[k] + visit - 50) / 17
                mean = self.mean + self.age * (x + 0.2 * x * x) + self.sex * male[k]
                spread = self.spread * np.exp(self.widening * x) * self.scale[site[k]]
                values[k, visit] = mean + self.offset[site[k]] + spread * e
        who, time = np.repeat(np.arange(people), visits), np.tile(np.arange(visits) * 1.0, people)
        columns = {"age": age[who] + time, "sex": np.where(male, "M", "F")[who]}
        covariates = pd.DataFrame(columns | {"site": np.array(SITES)[site[who]]})
        ids = np.array([f"s{seed}-{k:04}" for k in who])
        labels = covariates["site"].to_numpy(str)
        return Cohort(values.reshape(-1, size), ids, time, covariates, self.space, labels)
