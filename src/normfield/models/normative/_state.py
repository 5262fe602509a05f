"""All that a fitted normative model knows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from normfield.models.normative._data import Encoding
from normfield.models.normative._sites import SiteScales
from normfield.models.normative.solvers import Point
from normfield.space import Space

AXES = {
    "site_scale": "site",
    "site_stretch": "site",
    "shared": "level",
    "noise_scale": "region",
    "map_scale": "region",
}
"""What each reported parameter that is not a scalar runs over, in the order of the summary."""


@dataclass(frozen=True, eq=False)
class State:
    """Parameters are in the units of ``encoding``.

    Attributes:
        model: The model's name.
        points: The central point, then those that scores average over, if there are any.
        draws: (chains, draws, ...) The posterior of the parameters; empty for point estimates.
        null: (simulated subjects, 2) The null distribution behind ``p_value``.
        repeated: Whether any fitted subject had a second visit.
    """

    model: str
    space: Space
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
        encoding = self.encoding
        return {"region": self.space.names, "site": encoding.sites, "level": encoding.levels}

    def with_site(self, encoding: Encoding, points: tuple[Point, ...]) -> "State":
        """With one more site. The draws of its scale repeat the points' values."""
        name = SiteScales(stretch=points[0].stretch).name
        points = tuple(replace(p, parameters={**p.parameters, name: p.site_scale}) for p in points)
        state = replace(self, encoding=encoding, points=points)
        if not self.draws:
            return state
        old = self.draws[name]
        new = np.resize([point.site_scale[-1] for point in state.mixture], (*old.shape[:2], 1))
        return replace(state, draws=self.draws | {name: np.concatenate([old, new], axis=2)})
