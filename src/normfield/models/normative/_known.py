"""A model whose parameters are given, not learnt."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from normfield._design import Design
from normfield.models.normative._encoding import Encoding
from normfield.models.normative._fitted import Model
from normfield.models.normative._point import Point, basis_at
from normfield.models.normative._state import State, car_of
from normfield.space import Space


def known_model(
    space: Space, parameters: Mapping[str, Any], powers: Sequence[tuple[str, int]], beta: np.ndarray
) -> Model:
    """``beta`` (1 + powers, regions) has the intercept, then each power's coefficient."""
    regions, width, car = len(space), len(beta), car_of("extended", space)
    encoding = Encoding(Design.of_powers(powers), np.zeros(regions), np.ones(regions))
    point = Point(parameters, basis_at(parameters, car), beta, np.zeros((regions, width, width)))
    return Model(State("extended", space, car, encoding, (point,)))
