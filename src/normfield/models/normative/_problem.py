"""What the sampler needs of a model on one complete data set."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from normfield._errors import InputError
from normfield.inference import Mode, Target
from normfield.models.normative._encoding import Data
from normfield.models.normative._point import Point
from normfield.models.normative._structure import Constants, Structure

_LEAST_NOISE = 1e-11  # as a share of the data's variance; rounding leaves nearly as much


class Problem(ABC):
    """The posterior of the scales, with b, u and the coefficients integrated out."""

    def __init__(self, structure: Structure, constants: Constants, data: Data) -> None:
        self.structure, self.constants, self.data = structure, constants, data

    @property
    @abstractmethod
    def target(self) -> Target:
        """The log posterior of a position."""

    def climb(self, near: Mode | None = None) -> Mode:
        """The mode, sought from that of similar data if one is given."""
        mode, y = self._climb(near), self.data.y
        if mode is None or 2 * mode.position[0] < np.log(_LEAST_NOISE * np.vdot(y, y) / y.size):
            raise InputError(
                "The measurements show no noise: they repeat within subjects, or follow exactly "
                "from the covariates or from each other. Check for copied rows and derived columns."
            )
        return mode

    @abstractmethod
    def _climb(self, near: Mode | None) -> Mode | None:
        """None if the posterior has no mode."""

    @abstractmethod
    def points(self, positions: Sequence[np.ndarray]) -> list[Point]:
        """The coefficients' posterior at each position."""

    def on(self, data: Data) -> Self:
        """The same model on other data."""
        return type(self)(self.structure, self.constants, data)
