"""Groups of columns of the design matrix, each with the prior of its coefficients.

Over the regions, the coefficients of one column have the prior ``N(common 1, a K + b N)``. That
form is diagonal in the basis that makes K and N so, and the coefficients integrate out exactly.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from normfield.models.normative._data import Array, Parameters
from normfield.models.normative._parts import Part, Prior

_NEGLIGIBLE = 1e-14  # a prior variance, as a multiple of N, that holds a coefficient at its mean


class CoefficientPrior(NamedTuple):
    """``N(common 1, lasting K + noise N)``; or flat, where ``proper`` is 0.

    Each entry is a number, or an array that broadcasts to (..., columns).
    """

    common: Array = 0.0
    lasting: Array = 0.0
    noise: Array = 1.0
    proper: Array = 1.0


@dataclass(frozen=True)
class Effect(Part, ABC):
    """So many adjacent ``columns`` of x."""

    columns: int

    @abstractmethod
    def coefficient_prior(self, p: Parameters) -> CoefficientPrior:
        """The prior of those columns' coefficients."""


@dataclass(frozen=True)
class Covariates(Effect):
    """The term ``x' beta_r`` of equation 1, with independent ``N(0, sd^2)`` coefficients.

    That prior is a multiple of N only if the noise is white. Other models take its flat limit,
    for which ``sd`` is None.
    """

    sd: float | None

    def coefficient_prior(self, p: Parameters) -> CoefficientPrior:
        if self.sd is None:
            return CoefficientPrior(proper=0.0)
        return CoefficientPrior(noise=(self.sd / p["sigma"][..., None]) ** 2)


@dataclass(frozen=True)
class SharedEffect(Effect):
    """A category whose effect is the same in all regions, such as a software version.

    The levels' effects, ``shared``, are ``N(0, sigma_shared^2)`` and sum to 0. Their coordinates
    are in units of their posterior SD, roughly. In plain units the density would rise without end
    towards ``sigma_shared = 0``, and a weak effect would have no mode.

    Attributes:
        error: About the standard error of one level's effect, in units of ``sigma``.
    """

    prior: Prior
    error: float

    @property
    def coordinates(self) -> dict[str, int]:
        return {"sigma_shared": 1, "shared": self.columns - 1}

    def parameters(self, free: Parameters, p: Parameters, xp: Any) -> dict[str, Array]:
        sd = xp.exp(free["sigma_shared"][..., 0])
        effects = self._unit(sd, p)[..., None] * free["shared"] @ zero_sum_basis(self.columns)
        return {"sigma_shared": sd, "shared": effects}

    def log_prior(self, free: Parameters, p: Parameters, xp: Any) -> Array:
        sd, squares = p["sigma_shared"], (p["shared"] ** 2).sum(axis=-1)
        of_effects = (self.columns - 1) * xp.log(self._unit(sd, p) / sd) - squares / (2 * sd**2)
        return self.prior(free["sigma_shared"], sd, xp) + of_effects

    def _unit(self, sd: Array, p: Parameters) -> Array:
        return (sd**-2 + (self.error * p["sigma"]) ** -2) ** -0.5

    def coefficient_prior(self, p: Parameters) -> CoefficientPrior:
        return CoefficientPrior(common=p["shared"], noise=_NEGLIGIBLE)


def zero_sum_basis(size: int) -> np.ndarray:
    """(size - 1, size) Orthonormal rows that each sum to zero (Helmert's)."""
    k = np.arange(1, size)[:, None]
    return (np.tri(size - 1, size) - k * np.eye(size - 1, size, 1)) / np.sqrt(k * (k + 1))
