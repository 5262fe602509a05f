"""Running a chain, and what a fit keeps of it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from normfield.inference import unit_distances
from normfield.models.shreve._chain import Chain
from normfield.models.shreve._hierarchy import Hierarchy
from normfield.models.shreve._priors import PAPER, Scales, scaled
from normfield.models.shreve._series import Series
from normfield.models.shreve._settings import Settings
from normfield.models.shreve._smoothness import choose_smoothness

MOST_POINTWISE = 500
"""About this many draws, over all chains, are kept for WAIC and LOO."""


class Draws(NamedTuple):
    """The S kept iterations of one chain.

    Attributes:
        scalars: (S,) draws of each global mean and hyperparameter, by name.
        fields: (S, 3, K) The population's intercepts, slopes and log noise SDs.
        pointwise: (some draws, observed cells) Each cell's log density given all other cells.
        divergences: How many Hamiltonian moves diverged.
    """

    scalars: dict[str, np.ndarray]
    fields: np.ndarray
    pointwise: np.ndarray
    divergences: int


def hierarchy_for(series: Series, coords: np.ndarray, settings: Settings) -> Hierarchy:
    """The model that the settings ask for, with all that they leave to the data filled in.

    Args:
        series: The cohort.
        coords: (K, dimensions) Where the locations are.
        settings: The model's options.
    """
    priors = PAPER if settings.priors == "paper" else scaled(Scales.of(series))
    distance = unit_distances(coords)
    chosen = choose_smoothness(series, distance, priors) if settings.chooses_smoothness else None
    return Hierarchy.of(distance, priors, settings, chosen)


def iterate(
    series: Series,
    hierarchy: Hierarchy,
    settings: Settings,
    rng: np.random.Generator,
    tick: Callable[[], None] = lambda: None,
) -> Iterator[Chain]:
    """Run one chain, and yield it after each iteration that is kept.

    Args:
        series: The cohort.
        hierarchy: The model.
        settings: The length of the chain.
        rng: This chain's own stream.
        tick: Called after every iteration, warm-up included.
    """
    chain = Chain(hierarchy, series, rng)
    for iteration in range(settings.warmup):
        chain.warm_up(iteration, settings.warmup)
        tick()
    for _ in range(settings.draws):
        chain.advance()
        yield chain
        tick()


def run_chain(
    series: Series,
    hierarchy: Hierarchy,
    settings: Settings,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> Draws:
    """The draws of ``iterate``, which takes the same arguments."""
    thin = -(-settings.chains * settings.draws // MOST_POINTWISE)
    scalars, fields, pointwise = [], [], []
    for draw, chain in enumerate(iterate(series, hierarchy, settings, rng, tick)):
        scalars.append(chain.parameters())
        fields.append(chain.population_fields())
        if draw % thin == 0:
            pointwise.append(chain.pointwise().astype(np.float32))
    divergences = chain.joint_move.divergences + chain.population_move.divergences
    return Draws(by_name(scalars), np.array(fields), np.array(pointwise), divergences)


def by_name(rows: list[dict[str, float]]) -> dict[str, np.ndarray]:
    """Each name's values over all rows."""
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
