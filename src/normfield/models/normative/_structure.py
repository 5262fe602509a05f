"""Which parameters a model has, their priors, and the coordinates that the engines move in."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from normfield.models.normative._covariance import Array, Car, Parameters
from normfield.models.normative._strata import Rows, Strata, independent_rows

SITE_SPREAD = 0.3
"""Prior SD of the log of a site's noise scale."""

FIRST_SPREAD = 0.15
"""The spread of the regions' log scales before any data; it counts as one region's evidence."""

_SITE_OFFSET = (np.log(0.5), 0.75)  # prior mean and SD of log sigma_site
_VISIT_RHO = (2.0, 1.0)  # of logit rho_v: a visit effect with rho near 0 would be plain noise
_SHARE = (-0.5, 1.0)  # of the log ratio of sigma_v, or of sigma's partner, to the noise
_DEPENDENCE = {"tau_u": "rho", "tau_v": "rho_v"}


class Constants(NamedTuple):
    """The graph and the priors' numbers: data to the compiled density, not part of its code.

    ``spread`` holds the prior SD of the log of each of the structure's region scales.
    """

    car: Car
    coefficient_sd: Array
    scale: Array
    rho: Array
    rho_beta: Array
    spread: Array


@dataclass(frozen=True)
class Structure:
    """A model's parameters. A position holds the shared ones, then sites', then regions'.

    Attributes:
        scales: The SDs with the common prior, ``sigma`` first.
        partner: The field that the data mostly see summed with the white noise, if any. The two
            move as that sum and their ratio, which straightens the ridge between them.
        rho: ``learnt``, ``fixed``, or ``absent`` where there are no edges.
        region_scales: ``noise_scale`` and ``map_scale``, if present. Where no subject has a second
            visit, the map takes the noise's scales.
        site_parameter: ``site_scale`` multiplies a site's noise. Where no subject has a second
            visit, noise is not told from the rest, and ``site_stretch`` multiplies both.
    """

    regions: int
    coefficients: int
    scales: tuple[str, ...]
    partner: str | None = None
    rho: str = "absent"
    region_scales: tuple[str, ...] = ()
    sites: int = 0
    site_parameter: str = "site_scale"
    levels: int = 0
    half_normal: bool = False

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each parameter lies in a position."""
        sizes = dict.fromkeys(self.scales, 1) | {
            "rho": int(self.rho == "learnt"),
            "rho_v": int("tau_v" in self.scales),
            "sigma_site": min(self.sites, 1),
            "shared": max(self.levels - 1, 0),
            self.site_parameter: self.sites,
        }
        sizes |= dict.fromkeys(self.region_scales, self.regions)
        ends = np.cumsum(list(sizes.values())).tolist()
        return {
            k: slice(end - n, end) for (k, n), end in zip(sizes.items(), ends, strict=True) if n
        }

    @property
    def size(self) -> int:
        """The length of a position."""
        return max(place.stop for place in self.slices.values())

    @property
    def regional(self) -> int:
        """How many entries, at a position's end, are regions' scales."""
        return self.regions * len(self.region_scales)

    @property
    def plain(self) -> bool:
        """Whether this is one of the paper's models as it stands, with one white noise."""
        return not (self.region_scales or self.sites or self.levels)

    @property
    def vanishing(self) -> list[int]:
        """The coordinates of the lasting SDs, either of which may stand in for the other."""
        return [self.slices[name].start for name in ("sigma_b", "tau_u") if name in self.scales]

    def position(self, coordinates: Mapping[str, float]) -> np.ndarray:
        """The position with these unconstrained values, and 0 for the parameters not named."""
        position = np.zeros(self.size)
        for name, place in self.slices.items():
            position[place] = coordinates.get(name, 0.0)
        return position

    def parameters(self, position: Array, constants: Constants, xp: Any = np) -> dict[str, Array]:
        """Name and constrain a position, or a stack of them along the leading axes."""
        free = {name: position[..., place] for name, place in self.slices.items()}
        p = self._correlations(free, constants, xp)
        p |= self._scales(free, p, constants.car, xp)
        for name in (*self.region_scales, *[self.site_parameter] * bool(self.sites)):
            p[name] = xp.exp(free[name] - free[name].mean(axis=-1, keepdims=True))
        if self.region_scales == ("noise_scale",):
            p["map_scale"] = p["noise_scale"]
        if self.sites:
            p["sigma_site"] = xp.exp(free["sigma_site"][..., 0])
        if self.levels:
            p["shared"] = free["shared"] @ _zero_sum_basis(self.levels)
        return p

    def _scales(self, free: Parameters, rhos: Parameters, car: Car, xp: Any) -> dict[str, Array]:
        """The data fix the geometric mean of a covariance's eigenvalues best, so that is the
        coordinate of a field, and of sigma with its partner. The Jacobian is 1."""
        logs = {name: free[name][..., 0] for name in self.scales}
        if "sigma_v" in logs:
            logs["sigma_v"] = logs["sigma_v"] + logs["sigma"]
        for name, rho in _DEPENDENCE.items():
            if name in logs:
                spectrum = xp.log(car.spectrum(xp.asarray(rhos.get(rho, 0.0))))
                logs[name] = logs[name] - spectrum.mean(axis=-1) / 2
                if name == self.partner:
                    both = xp.logaddexp(0, 2 * logs[name][..., None] + spectrum)
                    logs["sigma"] = logs["sigma"] - both.mean(axis=-1) / 2
                    logs[name] = logs[name] + logs["sigma"]
        return {name: xp.exp(log) for name, log in logs.items()}

    def _correlations(self, free: Parameters, constants: Constants, xp: Any) -> dict[str, Array]:
        p = {
            name: 1 / (1 + xp.exp(-free[name][..., 0])) for name in ("rho", "rho_v") if name in free
        }
        if self.rho == "learnt":
            p["rho"] = p["rho"] + (1 - p["rho"]) * constants.car.least_rho
        elif self.rho == "fixed":
            p["rho"] = constants.rho + 0 * free["sigma"][..., 0]
        return p

    def log_prior(self, position: Array, p: Parameters, constants: Constants, xp: Any) -> Array:
        """The prior density of a position, or of a stack of them, up to a constant.

        The extended model puts the common prior on the noise as a whole, and keeps each part
        away from 0, where the posterior would have a long, curved tail that changes no score.
        """
        free = {name: position[..., place] for name, place in self.slices.items()}
        scales = {name: p[name] for name in self.scales}
        shares = [n for n in self.scales if n in (self.partner, "sigma_v") and self.region_scales]
        if shares:
            scales = {name: sd for name, sd in scales.items() if name not in shares}
            scales["sigma"] = xp.exp(free["sigma"][..., 0])
        ratio = xp.array(list(scales.values())) / constants.scale
        tail = ratio**2 / 2 if self.half_normal else xp.log1p(ratio**2)
        total = (xp.log(ratio) - tail).sum(axis=0)
        if "rho" in free:
            total -= xp.logaddexp(0, free["rho"] * np.array([-1, 1])) @ constants.rho_beta
        normal = {
            "rho_v": _VISIT_RHO,
            "sigma_site": _SITE_OFFSET,
            self.site_parameter: (0, SITE_SPREAD),
        }
        normal |= {name: (0, constants.spread[k]) for k, name in enumerate(self.region_scales)}
        normal |= dict.fromkeys(shares, _SHARE)
        if self.levels:
            normal["shared"] = (0, p["sigma_shared"][..., None])
            total -= (self.levels - 1) * xp.log(p["sigma_shared"])
        for name, (mean, sd) in normal.items():
            if name in free:
                total -= (((free[name] - mean) / sd) ** 2).sum(axis=-1) / 2
        return total

    def rows(self, strata: Strata, p: Parameters, constants: Constants, xp: Any = np) -> Rows:
        """The data's rows, and one more for each coefficient that has a prior.

        The paper's prior is white. That would not decouple under unequal noise, so a model with
        region scales takes its flat limit. Site offsets have covariance sigma_site^2 (K + N).
        """
        width = self.coefficients + self.sites
        parts = [independent_rows(strata, p, width, xp)]

        def add_prior(columns: slice, lasting: Array, noise: Array) -> None:
            x = np.eye(width)[columns]
            one = np.ones(len(x))
            parts.insert(
                0, Rows(x, np.zeros((len(x), self.regions)), lasting * one, noise * one, one)
            )

        if not self.region_scales:
            add_prior(slice(self.coefficients), 0.0, (constants.coefficient_sd / p["sigma"]) ** 2)
        if self.sites:
            add_prior(slice(self.coefficients, None), p["sigma_site"] ** 2, p["sigma_site"] ** 2)
        return Rows(*map(xp.concatenate, zip(*parts, strict=True)))


def _zero_sum_basis(size: int) -> np.ndarray:
    """(size - 1, size) Orthonormal rows that each sum to zero (Helmert's)."""
    k = np.arange(1, size)[:, None]
    return (np.tri(size - 1, size) - k * np.eye(size - 1, size, 1)) / np.sqrt(k * (k + 1))


def structure_of(
    model: str, *, repeated: bool, linked: bool, fixed_rho: bool, **sizes: Any
) -> Structure:
    """The structure of a named model, given whether any subject has a second visit and whether
    the graph has edges. ``sizes`` are the remaining fields of ``Structure``."""
    spatial = model in ("spatial", "extended")
    visit = ("sigma_v", "tau_v")[: 1 + linked] if model == "extended" and repeated else ()
    scales = ["sigma", *["sigma_b"] * (model != "independent"), *["tau_u"] * spatial, *visit]
    return Structure(
        scales=(*scales, *["sigma_shared"] * bool(sizes.get("levels"))),
        partner="tau_v" if repeated else "tau_u",
        rho=("fixed" if fixed_rho else "learnt") if spatial and linked else "absent",
        region_scales=("noise_scale", "map_scale")[: 1 + repeated] if model == "extended" else (),
        site_parameter="site_scale" if repeated else "site_stretch",
        **sizes,
    )
