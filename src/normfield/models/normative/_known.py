"""A model whose parameters are given, not learnt: the oracle of a simulation study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from normfield._design import Design
from normfield.models.normative._data import Encoding
from normfield.models.normative._fitted import FittedNormative
from normfield.models.normative._model import Context, extended_format_1
from normfield.models.normative._settings import Settings
from normfield.models.normative._state import State
from normfield.space import Space


def known_model(
    space: Space, parameters: Mapping[str, Any], powers: Sequence[tuple[str, int]], beta: np.ndarray
) -> FittedNormative:
    """The model that generated a cohort.

    Args:
        space: The regions and their graph.
        parameters: ``sigma``, ``sigma_b``, ``tau_u`` and ``rho``. There may also be ``sigma_v``,
            ``tau_v`` and ``rho_v``, and a (regions,) ``noise_scale`` of all but the shared noise.
        powers: The mean's terms, as (covariate, power).
        beta: (1 + powers, regions) The intercept, and then each term's coefficient.

    Example:
        ``known_model(space, scales, [("age", 1), ("age", 2)], beta).predict(cohort)``
    """
    ones, width = np.ones(len(space)), len(beta)
    absent = {"sigma_v": 0.0, "tau_v": 0.0, "rho_v": 0.0, "noise_scale": ones, "map_scale": ones}
    p = {name: np.asarray(value) for name, value in (absent | dict(parameters)).items()}
    equation = extended_format_1(Context(space, Settings(), repeated=True))
    point = equation.point(p, beta, np.zeros((len(space), width, width)))
    encoding = Encoding(Design.of_powers(powers), 0 * ones, ones)
    return FittedNormative(State("extended", space, encoding, (point,)))
