"""The phantoms of Hyun et al. (2016): a mean, three eigenfunctions and clustered local noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from normfield.cohort import Cohort
from normfield.space import Space

Design = Mapping[str, Any]


@dataclass(frozen=True)
class Phantom:
    """One simulated cohort and its truth.

    Attributes:
        times: (times,) The scheduled visit times.
        eigenfunctions: (times, voxels, components) Each has unit norm.
        cluster: (voxels,) The true partition.
        local: (visits, voxels) The draws of epsilon.
    """

    cohort: Cohort
    times: np.ndarray
    eigenfunctions: np.ndarray
    cluster: np.ndarray
    local: np.ndarray


def lattice(shape: tuple[int, ...]) -> Space:
    """Voxels one unit apart, from 0, each joined to those that share a face."""
    index = np.arange(np.prod(shape)).reshape(shape)
    along = (np.moveaxis(index, axis, 0) for axis in range(len(shape)))
    edges = np.concatenate([np.column_stack([i[:-1].ravel(), i[1:].ravel()]) for i in along])
    voxels = np.indices(shape).reshape(len(shape), -1).T
    names = tuple("voxel_" + "_".join(map(str, voxel)) for voxel in voxels.tolist())
    return Space(names, edges=edges, coords=voxels.astype(float))


def eigenfunctions(design: Design, coords: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(len(times), voxels, components) psi, with unit norm over voxels and scheduled times."""
    waves: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "sin": lambda u: np.sin(np.pi * u),
        "cos": lambda u: np.cos(np.pi * u),
        "line": lambda u: u,
    }
    columns = []
    for term in design["eigenfunctions"]:
        space = waves[term["wave"]](term["offset"] + coords @ term["direction"] / term["length"])
        scheduled = np.cos(np.pi * np.array(design["times"]) / term["half_period"])
        norm = np.linalg.norm(space) * np.linalg.norm(scheduled)
        columns.append(np.outer(np.cos(np.pi * times / term["half_period"]), space) / norm)
    return np.stack(columns, axis=2)


def draw_phantom(design: Design, rng: np.random.Generator, fixed: np.random.Generator) -> Phantom:
    """Draw a cohort. ``fixed`` draws what all replicates share: the partition and the mean."""
    space = lattice(tuple(design["shape"]))
    coords = space.coords
    assert coords is not None
    centres = coords[fixed.choice(len(coords), len(design["noise_sd"]), replace=False)]
    cluster = cdist(coords, centres).argmin(axis=1)
    schedules = [_schedule(design, rng) for _ in range(design["subjects"])]
    owner = np.repeat(np.arange(len(schedules)), [len(times) for times in schedules])
    time = np.concatenate(schedules)
    covariates = _covariates(design, owner, time, rng)
    scores = rng.normal(
        0,
        [t["sd"] for t in design["eigenfunctions"]],
        (len(schedules), len(design["eigenfunctions"])),
    )
    eta = np.einsum("vdl,vl->vd", eigenfunctions(design, coords, time), scores[owner])
    local = np.empty_like(eta)
    for k, sd in enumerate(design["noise_sd"]):
        draw = _NOISE[design["covariance"]]
        local[:, cluster == k] = sd * draw(design, coords[cluster == k], schedules, rng)
    values = _mean(design["mean"], coords, covariates, fixed) + eta + local
    subject = np.array([f"sub-{i + 1:04d}" for i in owner], dtype=object)
    times = np.array(design["times"], dtype=float)
    cohort = Cohort(values, subject, time, covariates, space)
    return Phantom(cohort, times, eigenfunctions(design, coords, times), cluster, local)


def _schedule(design: Design, rng: np.random.Generator) -> np.ndarray:
    """The scheduled times, each moved a little; with ``miss_one``'s chance, one is missed."""
    times = design["times"] + rng.uniform(-1, 1, len(design["times"])) * design["jitter"]
    if rng.random() < design["miss_one"]:
        times = np.delete(times, rng.integers(len(times)))
    return np.sort(times)


def _covariates(
    design: Design, owner: np.ndarray, time: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    subjects, age = design["subjects"], design["age"]
    groups = np.arange(subjects) % len(design["mean"]["groups"])
    return pd.DataFrame(
        {
            "sex": np.where(rng.permutation(subjects) < design["male"] * subjects, "M", "F")[owner],
            "group": [f"group_{g + 1}" for g in rng.permutation(groups)[owner]],
            "age": rng.normal(age["mean"], age["sd"], subjects)[owner] + age["rate"] * time,
        }
    )


def _mean(
    effects: Design, coords: np.ndarray, covariates: pd.DataFrame, fixed: np.random.Generator
) -> np.ndarray:
    """(visits, voxels) Each effect, times a smooth field of its own that averages 1."""
    groups = covariates["group"].str.removeprefix("group_").astype(int) - 1
    sizes = np.column_stack(
        [
            np.full(len(covariates), effects["level"]),
            effects["male"] * (covariates["sex"] == "M"),
            np.array(effects["groups"])[groups],
            effects["age"]
            * np.tanh((covariates["age"] - effects["age_centre"]) / effects["age_scale"]),
        ]
    )
    angles = fixed.normal(size=(4, coords.shape[1])) @ coords.T / effects["length"]
    return sizes @ (1 + effects["ripple"] * np.sin(angles + fixed.uniform(0, 2 * np.pi, (4, 1))))


def _gneiting(
    design: Design, coords: np.ndarray, schedules: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    p, h = design["gneiting"], cdist(coords, coords)[None, :, None, :]
    factors, draws = {}, []
    for times in schedules:
        if (key := times.tobytes()) not in factors:
            u = np.abs(times[:, None] - times)[:, None, :, None]
            psi = (u / p["time_range"]) ** (2 * p["alpha"]) + 1
            decay = (h / p["space_range"]) ** (2 * p["gamma"]) / psi ** (p["beta"] * p["gamma"])
            smooth = psi ** -max(coords.shape[1] / 2, 1) * np.exp(-decay)
            size = len(times) * len(coords)
            matrix = (1 - p["nugget"]) * smooth.reshape(size, size) + p["nugget"] * np.eye(size)
            factors[key] = np.linalg.cholesky(matrix)
        draws.append(factors[key] @ rng.standard_normal(len(factors[key])))
    return np.concatenate(draws).reshape(-1, len(coords))


def _autoregressive(
    design: Design, coords: np.ndarray, schedules: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    p, touching = design["autoregressive"], cdist(coords, coords) == 1
    W = touching / np.maximum(touching.sum(axis=1, keepdims=True), 1)
    root = np.linalg.inv(np.eye(len(W)) - p["rho"] * W)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    shocks = []
    for times in schedules:
        R = p["lasting"] * np.exp(-np.abs(times[:, None] - times) / p["time_range"])
        np.fill_diagonal(R, 1)
        shocks.append(np.linalg.cholesky(R) @ rng.standard_normal((len(times), len(W))))
    smooth = np.vstack(shocks) @ root.T
    return np.sqrt(1 - p["nugget"]) * smooth + rng.normal(0, np.sqrt(p["nugget"]), smooth.shape)


_NOISE = {"gneiting": _gneiting, "autoregressive": _autoregressive}
