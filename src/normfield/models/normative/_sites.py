"""Sites: each has an offset in every region and a scale. Harmonising takes both away."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from normfield.models.normative._data import Array, Data, Parameters
from normfield.models.normative._effects import CoefficientPrior, Effect, zero_sum_basis
from normfield.models.normative._parts import Guess, NormalPrior, Part
from normfield.models.normative.solvers import Point

LOG_SCALE_PRIOR = NormalPrior(0.0, 0.3)
_LOG_SIGMA_SITE_PRIOR = NormalPrior(np.log(0.5), 0.75)


@dataclass(frozen=True)
class SiteOffsets(Effect):
    """A site's offsets are ``N(site_shift 1, sigma_site^2 (K + N))``, so are partially pooled.

    A scanner that moves all regions alike is one direction among many, which ``sigma_site`` would
    shrink away. So that ``site_shift`` has a wide prior of its own, ``N(0, shift_sd^2)``. The
    shifts sum to 0.
    """

    shift_sd: float

    @property
    def coordinates(self) -> dict[str, int]:
        return {"sigma_site": 1, "site_shift": self.local}

    @property
    def local(self) -> int:
        return self.columns - 1

    def parameters(self, free: Parameters, p: Parameters, xp: Any) -> dict[str, Array]:
        shift = free["site_shift"] @ zero_sum_basis(self.columns)
        return {"sigma_site": xp.exp(free["sigma_site"][..., 0]), "site_shift": shift}

    def log_prior(self, free: Parameters, p: Parameters, xp: Any) -> Array:
        of_shifts = NormalPrior(0.0, self.shift_sd)(free["site_shift"], None, xp)
        return _LOG_SIGMA_SITE_PRIOR(free["sigma_site"], None, xp) + of_shifts

    def coefficient_prior(self, p: Parameters) -> CoefficientPrior:
        variance = p["sigma_site"][..., None] ** 2
        return CoefficientPrior(p["site_shift"], variance, variance)

    def start(self, guess: Guess) -> dict[str, Any]:
        shifts = zero_sum_basis(self.columns) @ guess.coefficients[-self.columns :]
        return {"sigma_site": _LOG_SIGMA_SITE_PRIOR.mean, "site_shift": shifts}


@dataclass(frozen=True)
class SiteScales(Part):
    """``site_scale`` multiplies a site's noise. The scales' logs are normal, and then centred.

    Where no subject has a second visit, noise cannot be told from what lasts. The scale is then a
    ``stretch`` of both, and is named ``site_stretch``. With no ``sites``, every scale is 1.
    """

    sites: int = 0
    stretch: bool = False

    @property
    def name(self) -> str:
        """The name of the parameter."""
        return "site_stretch" if self.stretch else "site_scale"

    @property
    def coordinates(self) -> dict[str, int]:
        return {self.name: self.sites} if self.sites else {}

    @property
    def local(self) -> int:
        return self.sites

    def parameters(self, free: Parameters, p: Parameters, xp: Any) -> dict[str, Array]:
        return {n: xp.exp(free[n] - free[n].mean(axis=-1, keepdims=True)) for n in self.coordinates}

    def log_prior(self, free: Parameters, p: Parameters, xp: Any) -> Array:
        return LOG_SCALE_PRIOR(free[self.name], None, xp) if self.sites else 0.0

    def scales(self, p: Parameters) -> Array:
        """(..., sites) Each site's scale; a single 1 if there are no sites."""
        return p[self.name] if self.sites else np.ones(1)


def harmonised(point: Point, data: Data) -> np.ndarray:
    """(visits, regions) The measurements as a site with no offset and a scale of 1 would make them.

    Subjects' means and the changes about them are rescaled apart, region by region, so that each
    has the variance that it would have at such a site.
    """
    expected, seen = data.x @ point.beta, ~np.isnan(data.y)
    typical = expected - point.beta[-len(point.site_scale) :][data.site]
    residual, scale = data.y - expected, point.site_scale[data.site, None]
    if point.stretch:
        return typical + residual / scale

    def over_visits(values: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(np.where(seen, values, 0.0), data.starts)
        return np.where(seen, np.repeat(sums, data.counts, axis=0), np.nan)

    precision, visits = over_visits(scale**-2), over_visits(np.ones(1))
    mean = over_visits(residual / scale**2) / precision
    lasting, noise = point.basis.lasting_variance, point.basis.noise_variance
    ratio = np.sqrt((lasting + noise / visits) / (lasting + noise / precision))
    return typical + ratio * mean + (residual - mean) / scale
