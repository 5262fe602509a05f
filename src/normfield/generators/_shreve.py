"""Retinal thickness series on a square grid, from the model of Su et al. (2024)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield.cohort import Cohort
from normfield.inference import cross_covariance, unit_distances
from normfield.space import Space


@dataclass(frozen=True)
class ShreveTruth:
    """The subjects, before any of them is measured.

    Attributes:
        owner, time: (visits,) Each visit's subject, and the years since that subject's first.
        intercept, slope, log_noise: (subjects, locations) Population plus subject fields.
    """

    space: Space
    owner: np.ndarray
    time: np.ndarray
    intercept: np.ndarray
    slope: np.ndarray
    log_noise: np.ndarray


def square_grid(side: int) -> Space:
    """Locations named ``row.column``, each a neighbour of those that share a side with it."""
    index = np.arange(side * side).reshape(side, side)
    row, column = np.divmod(index.ravel(), side)
    across = np.column_stack([index[:, :-1].ravel(), index[:, 1:].ravel()])
    down = np.column_stack([index[:-1].ravel(), index[1:].ravel()])
    return Space(
        names=tuple(f"{r + 1}.{c + 1}" for r, c in zip(row, column, strict=True)),
        edges=np.vstack([across, down]),
        coords=np.column_stack([column + 1.0, side - row]),
    )


def draw_truth(design: Mapping[str, Any], rng: np.random.Generator) -> ShreveTruth:
    """Draw the visit times, and the fields of the population and of each subject."""
    space, n = square_grid(design["grid"]), design["subjects"]
    fewest, most = design["visits"]["fewest"], design["visits"]["most"]
    share = (design["visits"]["mean"] - fewest) / max(most - fewest, 1)
    counts = fewest + rng.binomial(most - fewest, share, n)
    shortest, longest = design["interval"]
    time = [np.cumsum([0, *rng.uniform(shortest, longest, count - 1)]) for count in counts]
    fields = (
        np.array(design["mean"])[:, None]
        + _fields(space, design["population"], design["smoothness"], 1, rng)
        + _fields(space, design["subject"], design["smoothness"], n, rng)
    )
    intercept, slope, log_noise = fields.swapaxes(0, 1)
    owner = np.repeat(np.arange(n), counts)
    return ShreveTruth(space, owner, np.concatenate(time), intercept, slope, log_noise)


def measure(truth: ShreveTruth, design: Mapping[str, Any], rng: np.random.Generator) -> Cohort:
    """Add visit effects and noise to the subjects' lines, and lose a share of the cells."""
    owner, visit = truth.owner, design["visit"]
    level = {"sd": [visit["sd"]], "lengthscale": [visit["lengthscale"]], "correlation": []}
    values = truth.intercept[owner] + truth.slope[owner] * truth.time[:, None]
    values += _fields(truth.space, level, design["smoothness"], len(owner), rng)[:, 0]
    values += rng.normal(0, np.exp(truth.log_noise[owner]))
    values[rng.random(values.shape) < design["missing"]] = np.nan
    subject = np.array([f"eye{i + 1:04d}" for i in owner])
    return Cohort(values, subject, truth.time, pd.DataFrame(index=range(len(owner))), truth.space)


def _fields(
    space: Space, level: Mapping[str, Any], smoothness: float, count: int, rng: np.random.Generator
) -> np.ndarray:
    """(count, fields, locations) Draws whose fields have the given correlations at a location."""
    assert space.coords is not None
    covariance = cross_covariance(unit_distances(space.coords), smoothness=smoothness, **level)
    try:
        root = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise InputError(
            f"No process has the correlations {level['correlation']} with the lengthscales "
            f"{level['lengthscale']}. Weaken the former, or bring the latter closer together."
        ) from None
    draws = rng.standard_normal((count, len(root))) @ root.T
    return draws.reshape(count, -1, len(space))
