"""Gaussian fields over the regions. Each owns its parameters, their prior and its covariance.

A covariance is asked for within ``blocks``, a (blocks, size) array of regions' positions, and has
the shape (..., blocks, size, size). One block of all regions gives the whole matrix.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from normfield.models.normative._data import Array, Parameters
from normfield.models.normative._graph import Graph
from normfield.models.normative._parts import Guess, Part, Prior


class Field(Part, ABC):
    """A random vector over the regions, with mean 0."""

    @abstractmethod
    def covariance(self, p: Parameters, blocks: Array, xp: Any) -> Array:
        """(..., blocks, size, size) Its covariance; axes along which it is constant may be 1."""

    @abstractmethod
    def variances(self, p: Parameters) -> Array:
        """(..., regions) Its variance in each region; (..., 1) if that is the same in all."""

    @property
    def sds(self) -> list[str]:
        """Its coordinates that are logs of SDs."""
        return []

    def claim(self, guess: Guess) -> float:
        """The variance that it takes from the noise at the start, if it is a lasting field."""
        return 0.0


def total(fields: Sequence[Field], p: Parameters, blocks: Array, xp: Any = np) -> Array:
    """The covariance of a sum of independent fields; axes along which it is constant may be 1."""
    matrices = [field.covariance(p, blocks, xp) for field in fields] or [xp.zeros((1, 1, 1))]
    return sum(matrices[1:], matrices[0])


@dataclass(frozen=True)
class _WithSd(Field):
    """A field whose size is the parameter named ``sd``."""

    sd: str
    prior: Prior

    @property
    def coordinates(self) -> dict[str, int]:
        return {self.sd: 1}

    @property
    def sds(self) -> list[str]:
        return [self.sd]

    def parameters(self, free: Parameters, p: Parameters, xp: Any) -> dict[str, Array]:
        return {self.sd: xp.exp(free[self.sd][..., 0])}

    def log_prior(self, free: Parameters, p: Parameters, xp: Any) -> Array:
        return self.prior(free[self.sd], p[self.sd], xp)

    def variances(self, p: Parameters) -> Array:
        return p[self.sd][..., None] ** 2


@dataclass(frozen=True)
class White(_WithSd):
    """Independent in each region, with the covariance ``sd^2 I`` (equation 11)."""

    def covariance(self, p: Parameters, blocks: Array, xp: Any) -> Array:
        return p[self.sd][..., None, None, None] ** 2 * xp.eye(blocks.shape[1])

    def start(self, guess: Guess) -> dict[str, Any]:
        return {self.sd: np.log(guess.noise) / 2}


@dataclass(frozen=True)
class Shared(_WithSd):
    """One value for all regions, with the covariance ``sd^2 11'`` (equation 9).

    Attributes:
        relative: Whether its coordinate is the log of its ratio to the noise as a whole.
    """

    relative: bool = False

    def parameters(self, free: Parameters, p: Parameters, xp: Any) -> dict[str, Array]:
        return {self.sd: xp.exp((free[self.sd] + self.relative * free["sigma"])[..., 0])}

    def covariance(self, p: Parameters, blocks: Array, xp: Any) -> Array:
        return p[self.sd][..., None, None, None] ** 2

    def claim(self, guess: Guess) -> float:
        return guess.shared

    def start(self, guess: Guess) -> dict[str, Any]:
        return {self.sd: -1.0 if self.relative else np.log(guess.shared) / 2}


@dataclass(frozen=True)
class Rho(Part):
    """A spatial dependence between ``least`` and 1. It is learnt unless it is ``fixed``."""

    name: str
    least: float
    prior: Prior
    fixed: float | None = None

    @property
    def coordinates(self) -> dict[str, int]:
        return {self.name: 1} if self.fixed is None else {}

    def parameters(self, free: Parameters, p: Parameters, xp: Any) -> dict[str, Array]:
        if self.fixed is not None:
            return {self.name: self.fixed + 0 * p["sigma"]}
        return {self.name: self.least + (1 - self.least) / (1 + xp.exp(-free[self.name][..., 0]))}

    def log_prior(self, free: Parameters, p: Parameters, xp: Any) -> Array:
        return self.prior(free[self.name], p[self.name], xp) if self.fixed is None else 0.0


@dataclass(frozen=True)
class Car(_WithSd):
    """A conditional autoregression, with the covariance ``sd^2 inv(D - rho W)`` (equation 10).

    The data fix the geometric mean of a covariance's eigenvalues best, so the log of its root is
    the coordinate, in place of log sd. The Jacobian is 1.

    Attributes:
        rho: None on a graph with no edges.
        with_white: Whether the data mostly see this field summed with the white noise. The
            coordinate of ``sigma`` is then the size of that sum, and this field's is its ratio to
            the white noise, which straightens the ridge between the two.
    """

    graph: Graph
    rho: Rho | None
    with_white: bool = False

    @property
    def coordinates(self) -> dict[str, int]:
        return {self.sd: 1} | (self.rho.coordinates if self.rho else {})

    def parameters(self, free: Parameters, p: Parameters, xp: Any) -> dict[str, Array]:
        own = self.rho.parameters(free, p, xp) if self.rho else {}
        log_spectrum = xp.log(self.graph.spectrum(self._rho(own)))
        log_sd = free[self.sd][..., 0] - log_spectrum.mean(axis=-1) / 2
        if not self.with_white:
            return own | {self.sd: xp.exp(log_sd)}
        log_sum = xp.logaddexp(0, 2 * log_sd[..., None] + log_spectrum)
        sigma = xp.exp(free["sigma"][..., 0] - log_sum.mean(axis=-1) / 2)
        return own | {"sigma": sigma, self.sd: sigma * xp.exp(log_sd)}

    def log_prior(self, free: Parameters, p: Parameters, xp: Any) -> Array:
        return super().log_prior(free, p, xp) + (self.rho.log_prior(free, p, xp) if self.rho else 0)

    def covariance(self, p: Parameters, blocks: Array, xp: Any) -> Array:
        shape = self.graph.covariance(self._rho(p), blocks, xp)
        return p[self.sd][..., None, None, None] ** 2 * shape

    def variances(self, p: Parameters) -> Array:
        return super().variances(p) * self.graph.variances(self._rho(p))

    def claim(self, guess: Guess) -> float:
        return 0.0 if self.with_white else guess.regional

    def start(self, guess: Guess) -> dict[str, Any]:
        size = {} if self.with_white else {self.sd: np.log(guess.regional) / 2}
        return size | dict.fromkeys(self.rho.coordinates if self.rho else (), 1.0)

    def _rho(self, p: Parameters) -> Array:
        return p[self.rho.name] if self.rho else np.zeros(())


@dataclass(frozen=True)
class PerRegion(Field):
    """Independent in each region, with the (regions,) SDs named ``sd``, which REML estimates."""

    sd: str

    def covariance(self, p: Parameters, blocks: Array, xp: Any) -> Array:
        return self.variances(p)[..., blocks, None] * xp.eye(blocks.shape[1])

    def variances(self, p: Parameters) -> Array:
        return p[self.sd] ** 2


@dataclass(frozen=True)
class Rescaled(Field):
    """A sum of fields with the covariance S, times a factor for each region: ``D S D``.

    D is the parameter named ``scale``. It makes the diagonal proportional to the ``given``
    (regions,) variances, and leaves the diagonal's mean as it was. Only a fit needs ``given``.
    """

    scale: str
    fields: tuple[Field, ...]
    given: Array = None

    @property
    def coordinates(self) -> dict[str, int]:
        return {name: size for field in self.fields for name, size in field.coordinates.items()}

    @property
    def sds(self) -> list[str]:
        return [name for field in self.fields for name in field.sds]

    def parameters(self, free: Parameters, p: Parameters, xp: Any) -> dict[str, Array]:
        p = dict(p)
        for field in self.fields:
            p |= field.parameters(free, p, xp)
        diagonal = sum(field.variances(p) for field in self.fields)
        wanted = self.given / self.given.mean() * xp.mean(diagonal, axis=-1, keepdims=True)
        return p | {self.scale: xp.sqrt(wanted / diagonal)}

    def log_prior(self, free: Parameters, p: Parameters, xp: Any) -> Array:
        return sum(field.log_prior(free, p, xp) for field in self.fields)

    def covariance(self, p: Parameters, blocks: Array, xp: Any) -> Array:
        scale = p[self.scale][..., blocks]
        return total(self.fields, p, blocks, xp) * scale[..., None, :] * scale[..., None]

    def variances(self, p: Parameters) -> Array:
        return p[self.scale] ** 2 * sum(field.variances(p) for field in self.fields)

    def claim(self, guess: Guess) -> float:
        return sum(field.claim(guess) for field in self.fields)

    def start(self, guess: Guess) -> dict[str, Any]:
        return {name: value for field in self.fields for name, value in field.start(guess).items()}
