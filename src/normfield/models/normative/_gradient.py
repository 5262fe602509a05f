"""The collapsed log density and its gradient in NumPy, so that a fit has nothing to compile.

The likelihood's gradient by K, N and the rows is carried back to the named parameters, and from
them to a position. NUTS gets the same from JAX.
"""

from dataclasses import dataclass, field

import numpy as np

from normfield.models.normative._covariance import Car, Parameters, covariances, diagonalise
from normfield.models.normative._regression import gradient, solve
from normfield.models.normative._strata import Rows, Strata, decorrelated
from normfield.models.normative._structure import Constants, Structure

_STEP = 1e-5
_IMAGINARY_STEP = 1e-30
_REMEMBERED = 200

Slopes = dict[str, np.ndarray]
"""The log likelihood's derivative by each named parameter."""


@dataclass(frozen=True)
class Differentiated:
    """A ``Target``. Where the covariances are out of floating point's range, it gives NaN."""

    structure: Structure
    strata: Strata
    constants: Constants
    _known: dict[bytes, tuple[float, np.ndarray]] = field(default_factory=dict, repr=False)

    @np.errstate(all="ignore")
    def values(self, positions: np.ndarray) -> np.ndarray:
        """The log density at each of (count, dimension) positions."""
        structure, constants = self.structure, self.constants
        stacked = structure.parameters(positions, constants)
        found = structure.log_prior(positions, stacked, constants, np)
        for k in range(len(positions)):
            p = {name: values[k] for name, values in stacked.items()}
            try:
                basis = diagonalise(*covariances(p, constants.car))
                found[k] += solve(basis, structure.rows(self.strata, p, constants)).log_likelihood
            except np.linalg.LinAlgError:
                found[k] = np.nan
        return found

    @np.errstate(all="ignore")
    def value_and_gradient(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient at one position."""
        key = position.tobytes()
        if key not in self._known:  # a search and the curvature at its ends ask for the same points
            if len(self._known) > _REMEMBERED:
                self._known.clear()
            try:
                self._known[key] = self._differentiate(position)
            except np.linalg.LinAlgError:
                self._known[key] = np.nan, np.nan * position
        return self._known[key]

    def _differentiate(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        structure, constants = self.structure, self.constants
        # The position, then each parameter but the regions' scales moved up, and moved down.
        few = structure.size - structure.regional
        steps = _STEP * np.eye(few, structure.size)
        moved = np.vstack([position, position + steps, position - steps])
        stacked = structure.parameters(moved, constants)
        prior = structure.log_prior(moved, stacked, constants, np)
        p = {name: values[0] for name, values in stacked.items()}
        log_likelihood, slopes = self._slopes(p)

        found, rise = np.empty(structure.size), prior[1 : 1 + few] - prior[1 + few :]
        for name in (name for name in p if name in slopes):
            rise += np.dot(stacked[name][1 : 1 + few] - stacked[name][1 + few :], slopes[name])
        found[:few] = rise / (2 * _STEP)
        if structure.region_scales == ("noise_scale",):  # the map then has the same scales
            slopes["noise_scale"] = slopes["noise_scale"] + slopes["map_scale"]
        for name, spread in zip(structure.region_scales, constants.spread, strict=True):
            place, by_log = structure.slices[name], slopes[name] * p[name]
            found[place] = by_log - by_log.mean() - position[place] / spread**2
        return prior[0] + log_likelihood, found

    def _slopes(self, p: Parameters) -> tuple[float, Slopes]:
        structure, car = self.structure, self.constants.car
        lasting, noise = covariances(p, car)
        basis, rows = diagonalise(lasting, noise), structure.rows(self.strata, p, self.constants)
        fit = solve(basis, rows)
        by_lasting, by_noise, by_rows = gradient(noise, basis, rows, fit)

        slopes = _of_covariance(by_lasting, lasting, p, car, "sigma_b", "tau_u", "rho", "map_scale")
        if structure.region_scales:
            slopes |= _of_covariance(
                by_noise, noise, p, car, "sigma_v", "tau_v", "rho_v", "noise_scale"
            )
            by_noise = by_noise.diagonal() @ p["noise_scale"] ** 2
        slopes["sigma"] = 2 * p["sigma"] * by_noise
        # The rows of the priors come first: the sites' offsets', then any coefficients'.
        sites = first = structure.sites
        if sites:
            by_variance = by_rows.lasting[:sites].sum() + by_rows.noise[:sites].sum()
            slopes["sigma_site"] = 2 * p["sigma_site"] * by_variance
        if not structure.region_scales:
            first += structure.coefficients
            slopes["sigma"] -= 2 * by_rows.noise[sites:first] @ rows.noise[sites:first] / p["sigma"]
        if sites or structure.levels:
            slopes |= _of_rows(self.strata, p, Rows(*(part[first:] for part in by_rows)))
        return fit.log_likelihood, slopes


def _of_covariance(
    by_matrix: np.ndarray, matrix: np.ndarray, p: Parameters, car: Car, *names: str
) -> Slopes:
    """For the names of a matrix's level SD, its field's SD and rho, and its regions' scales."""
    level, tau, rho, scale = names
    slopes = {level: 2 * p.get(level, 0.0) * by_matrix.sum()}
    if scale in p:
        slopes[scale] = 2 * (by_matrix * (matrix - p.get(level, 0.0) ** 2)).sum(axis=1) / p[scale]
        by_matrix = by_matrix * p[scale] * p[scale][:, None]
    if tau in p:
        variance = 1 / (1 - p.get(rho, 0.0) * car.values)
        by_variance = np.einsum("rk,rk->k", by_matrix @ car.vectors, car.vectors)
        slopes[tau] = 2 * p[tau] * by_variance @ variance
        slopes[rho] = p[tau] ** 2 * by_variance @ (car.values * variance**2)
    return slopes


def _of_rows(strata: Strata, p: Parameters, by: Rows) -> Slopes:
    """For the shared effect and the sites' scales, from the gradient by ``independent_rows``.

    Rows do not interact, so one complex step in a column of ``visits`` serves all rows' sites.
    """
    slopes = {}
    by_level, width = -by.y.sum(axis=1), by.x.shape[1]
    shared = p.get("shared", np.empty(0))
    by_values = np.hstack([by.x, np.outer(by_level, shared), by.y])
    if len(shared):
        pieces = [piece[0] for stratum in strata.with_x for piece in decorrelated(stratum, p)]
        slopes["shared"] = by_level @ np.concatenate(pieces)[:, width : width + len(shared)]
    for name in p.keys() & {"site_scale", "site_stretch"}:
        start, slopes[name] = 0, np.zeros(len(p[name]))
        for stratum in filter(None, (*strata.with_x, strata.plain)):
            count, seen = stratum.site.shape
            own = [slice(start + k * count, start + (k + 1) * count) for k in range(seen)]
            for site, column in zip(stratum.site.T, np.eye(seen), strict=True):
                fewer = stratum.visits / (1 + 1j * _IMAGINARY_STEP * column)
                rise = np.zeros(count)
                for at, (values, lasting, noise, _) in zip(
                    own, decorrelated(stratum._replace(visits=fewer), p), strict=True
                ):
                    rise += lasting.imag * by.lasting[at] + noise.imag * by.noise[at]
                    if seen > 1:
                        rise += np.einsum("nc,nc->n", values.imag, by_values[at])
                by_log_variance = np.bincount(site, rise, len(p[name])) / _IMAGINARY_STEP
                slopes[name] += 2 * by_log_variance / p[name]
            start += seen * count
    return slopes
