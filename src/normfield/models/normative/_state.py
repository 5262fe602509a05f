"""All that a fitted normative model knows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from normfield.models.normative._covariance import Car
from normfield.models.normative._encoding import Encoding
from normfield.models.normative._point import Point
from normfield.space import Space

AXES = {
    "noise_scale": "region",
    "map_scale": "region",
    "site_scale": "site",
    "site_stretch": "site",
    "shared": "level",
}
"""What each parameter that is not a scalar runs over."""


@dataclass(frozen=True, eq=False)
class State:
    """Parameters are in the units of ``encoding``.

    Attributes:
        points: The central point, then those that scores average over, if there are any.
        draws: (chains, draws, ...) The posterior of the scales; empty for point estimates.
        null: (simulated subjects, 2) The null distribution behind ``p_value``.
        repeated: Whether any fitted subject had a second visit.
    """

    model: str
    space: Space
    car: Car
    encoding: Encoding
    points: tuple[Point, ...]
    draws: dict[str, np.ndarray] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    null: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    repeated: bool = True

    @property
    def mixture(self) -> tuple[Point, ...]:
        """The equally weighted points that stand for the posterior."""
        return self.points[1:] or self.points

    @property
    def labels(self) -> dict[str, Sequence[str]]:
        """The names along each of ``AXES``."""
        return {
            "region": self.space.names,
            "site": self.encoding.sites,
            "level": self.encoding.levels,
        }

    def with_site(self, encoding: Encoding, points: tuple[Point, ...]) -> "State":
        """With one more site. Its scale's draws repeat the points' values."""
        state = replace(self, encoding=encoding, points=points)
        if not self.draws:
            return state
        name = points[0].site_parameter
        old = self.draws[name]
        new = np.resize([p.parameters[name][-1] for p in state.mixture], (*old.shape[:2], 1))
        return replace(state, draws=self.draws | {name: np.concatenate([old, new], axis=2)})


def car_of(model: str, space: Space) -> Car:
    """The spatial prior of a model; the identity for those that ignore the graph."""
    if model in ("spatial", "extended"):
        return Car.of(space.adjacency())
    return Car(np.eye(len(space)), np.zeros(len(space)))
