"""A model's parts put together: from a position to parameters, covariances and a posterior point.

A *position* is one vector of all the parts' coordinates, with log ``sigma`` first, then the other
fields', and those that belong to single sites last.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from normfield.models.normative._data import Array, Data, Parameters
from normfield.models.normative._effects import Effect
from normfield.models.normative._fields import Field, total
from normfield.models.normative._parts import Guess, Part
from normfield.models.normative._sites import SiteScales
from normfield.models.normative.solvers import Basis, Point, Strata, Terms, diagonalise


@dataclass(frozen=True)
class Equation:
    """The parts of one model; ``_model.py`` says what each list means."""

    regions: int
    effects: tuple[Effect, ...]
    lasting: tuple[Field, ...]
    noise: tuple[Field, ...]
    map: tuple[Field, ...]
    sites: SiteScales

    @property
    def parts(self) -> tuple[Part, ...]:
        """All that have coordinates, in their order in a position."""
        return (*self.noise, *self.lasting, *self.effects, self.sites)

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each coordinate lies in a position."""
        slices, end = {}, 0
        for part in self.parts:
            for name, size in part.coordinates.items():
                slices[name], end = slice(end, end + size), end + size
        return slices

    @property
    def whole(self) -> np.ndarray:
        """(1, regions) All the regions, as one block."""
        return np.arange(self.regions)[None]

    def start(self, data: Data) -> np.ndarray:
        """A position near the posterior mode for complete data."""
        guess = Guess.of(data)
        left = guess.noise - sum(field.claim(guess) for field in self.lasting)
        guess = guess._replace(noise=max(left, guess.noise / 200))
        position = np.zeros(max(place.stop for place in self.slices.values()))
        for part in self.parts:
            for name, value in part.start(guess).items():
                position[self.slices[name]] = value
        return position

    def parameters(self, position: Array, xp: Any = np) -> dict[str, Array]:
        """The named parameters at (..., dimension) positions."""
        free, p = self._named(position), dict[str, Array]()
        for part in self.parts:
            p |= part.parameters(free, p, xp)
        return p

    def log_prior(self, position: Array, p: Parameters, xp: Any = np) -> Array:
        """(...) The log prior density of positions, whose parameters are ``p``."""
        free = self._named(position)
        return sum(part.log_prior(free, p, xp) for part in self.parts)

    def _named(self, position: Array) -> Parameters:
        return {name: position[..., place] for name, place in self.slices.items()}

    def covariances(self, p: Parameters, blocks: Array, xp: Any = np) -> tuple[Array, Array]:
        """K and N within blocks of regions, each (..., blocks, size, size)."""
        shape = *p["sigma"].shape, *blocks.shape, blocks.shape[1]
        lasting, noise = (total(fields, p, blocks, xp) for fields in (self.lasting, self.noise))
        return xp.broadcast_to(lasting, shape), xp.broadcast_to(noise, shape)

    def terms(self, p: Parameters, strata: Strata, xp: Any = np) -> Terms:
        """The likelihood's terms for the strata, and then for each coefficient's prior."""
        priors = [effect.coefficient_prior(p) for effect in self.effects]
        pieces = [(*strata.terms(xp.asarray(self.sites.scales(p)), self.sites.stretch), 0.0)]
        pieces += [(a, b, proper, proper, common) for common, a, b, proper in priors]
        widths = len(strata.count), *(effect.columns for effect in self.effects)
        zeros = [xp.zeros((*p["sigma"].shape, width)) for width in widths]
        columns = (
            xp.concatenate([value + zero for value, zero in zip(column, zeros, strict=True)], -1)
            for column in zip(*pieces, strict=True)
        )
        return Terms(*(column[..., None, :] for column in columns))  # the same in every block

    def basis(self, p: Parameters) -> Basis:
        """The basis that makes K and N diagonal, at one value of the parameters."""
        lasting, noise = self.covariances(p, self.whole)
        return diagonalise(lasting[0], noise[0])

    def map_covariance(self, p: Parameters) -> np.ndarray | None:
        """(regions, regions) The covariance of u; None if the model has no map."""
        return total(self.map, p, self.whole)[0] if self.map else None

    def point(
        self, p: Parameters, beta: np.ndarray, covariance: np.ndarray, basis: Basis | None = None
    ) -> Point:
        """The posterior point with these parameters and coefficients; see ``Point``."""
        return Point(
            basis or self.basis(p),
            beta,
            covariance,
            self.map_covariance(p),
            site_scale=self.sites.scales(p),
            stretch=self.sites.stretch,
            parameters=p,
        )
