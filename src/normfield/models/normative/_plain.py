"""The posterior of the paper's three models, at many positions at once.

With one white noise the data enter through a few cross-products, and K's eigenvectors are the
diagonal basis. The results are those of ``General``, several times sooner.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from normfield.inference import Batched, Mode
from normfield.models.normative._balanced import MOST_COEFFICIENTS, Balanced
from normfield.models.normative._covariance import Parameters
from normfield.models.normative._encoding import Data
from normfield.models.normative._point import Point, basis_at
from normfield.models.normative._problem import Problem
from normfield.models.normative._regression import pivots, split_visits
from normfield.models.normative._structure import Constants, Structure

_CELLS = 500_000  # of the largest array in one pass
_AT_ONCE = 64  # positions; more of them leave the cache
_OF_K = ("sigma_b", "tau_u", "rho")


class _Spectrum(NamedTuple):
    """Of each position's K.

    Attributes:
        values: (positions, components)
        vectors: (distinct, regions, components) One set may serve several positions.
        which: Picks each position's set, or broadcasts the only one.
    """

    values: np.ndarray
    vectors: np.ndarray
    which: np.ndarray | slice = slice(None)


class Plain(Problem):
    """For a ``Structure`` that is ``plain``.

    Rows are of several kinds: contrasts between visits, then means of each number of visits.
    """

    def __init__(self, structure: Structure, constants: Constants, data: Data) -> None:
        super().__init__(structure, constants, data)
        width = data.x.shape[1]
        contrasts, visits, means = split_visits(np.hstack([data.x, data.y]), data.counts)
        kinds = [contrasts, *means]
        with_x = np.array([rows[:, :width].T @ rows for rows in kinds])
        self.xx, self.xy = with_x[:, :, :width], with_x[:, :, width:]
        self.yy = np.array([rows[:, width:].T @ rows[:, width:] for rows in means])
        self.within = np.square(contrasts[:, width:]).sum()
        self.count = np.array([len(data.x) - len(data.counts), *map(len, means)], dtype=float)
        self.visits = np.append(1.0, visits)  # a row's noise variance is sigma^2 over this
        self.balanced = None
        if len(visits) == 1 and "tau_u" in structure.scales and width <= MOST_COEFFICIENTS:
            within = (self.xx[0], self.xy[0], self.within)
            self.balanced = Balanced(within, means[0], visits[0], constants.coefficient_sd)

    @cached_property
    def target(self) -> Batched:
        return Batched(self._log_posterior)

    def _climb(self, near: Mode | None) -> Mode | None:
        return self.target.mode(near.position if near else self._first_guess())

    def points(self, positions: Sequence[np.ndarray]) -> list[Point]:
        found: list[Point] = []
        for part in self._parts(np.array(positions)):
            p = self.structure.parameters(part, self.constants)
            each = [dict(zip(p, values, strict=True)) for values in zip(*p.values(), strict=True)]
            # As a loaded model finds them: where eigenvalues tie, other routes give other bases.
            bases = [basis_at(scales, self.constants.car) for scales in each]
            sd = p["sigma"][:, None]
            values = np.array([basis.lasting for basis in bases]) * sd**2
            vectors = np.array([basis.forward for basis in bases]) * sd[..., None]
            products = self._products(p, _Spectrum(values, vectors))[1].transpose(2, 3, 0, 1)
            covariance = np.linalg.inv(products[..., :-1, :-1])
            beta = (vectors @ (covariance @ products[..., :-1, -1:])[..., 0]).mT
            found += map(Point, each, bases, beta, covariance / sd[..., None, None] ** 2)
        return found

    def _parts(self, positions: np.ndarray) -> list[np.ndarray]:
        regions, width = self.structure.regions, self.structure.coefficients + 1
        size = min(_CELLS // (regions * max(len(self.yy) * regions, width**2)) + 1, _AT_ONCE)
        return [positions[k : k + size] for k in range(0, len(positions), size)]

    @np.errstate(all="ignore")
    def _log_posterior(self, positions: np.ndarray) -> np.ndarray:
        found, structure, constants = [], self.structure, self.constants
        for part in self._parts(positions):
            p = structure.parameters(part, constants)
            found.append(structure.log_prior(part, p, constants, np) - self._deviance(p) / 2)
        return np.concatenate(found) - self.data.y.size * np.log(2 * np.pi) / 2

    def _deviance(self, p: Parameters) -> np.ndarray:
        if self.balanced:
            sigma_b, tau, rho = (p.get(name, 0 * p["sigma"])[:, None, None] for name in _OF_K)
            lasting = self.constants.car.covariance(rho) * tau**2 + sigma_b**2
            with suppress(np.linalg.LinAlgError):
                return self.balanced.deviance(lasting, p["sigma"] ** 2)
        variance, products = self._products(p, self._spectrum(p))
        pivot = pivots(products)
        total = np.log(pivot[:-1] * self.constants.coefficient_sd**2).sum(axis=0) + pivot[-1]
        of_rows = self.count @ np.log(variance).sum(axis=2) + self.within / p["sigma"] ** 2
        return total.sum(axis=1) + of_rows

    def _products(self, p: Parameters, spectrum: _Spectrum) -> tuple[np.ndarray, np.ndarray]:
        """Each kind's variance, and the cross-products of [x, z] over it, with the prior.

        Their last two axes are (positions, components). The corner of the products leaves out
        the contrasts, whose sum of squares no rotation changes.
        """
        values, vectors, which = spectrum
        width, kinds = self.structure.coefficients, len(self.count)
        variance = p["sigma"][:, None] ** 2 / self.visits[:, None, None] + np.zeros(values.shape)
        variance[1:] += values
        precision = 1 / variance
        xz = (self.xy[:, None] @ vectors)[:, which]
        zz = np.einsum("kbrc,brc->kbc", self.yy[:, None] @ vectors, vectors)[:, which]
        products = np.empty((width + 1, width + 1, *values.shape))
        information = self.xx.reshape(kinds, -1).T @ precision.reshape(kinds, -1)
        information[:: width + 1] += self.constants.coefficient_sd**-2
        products[:-1, :-1] = information.reshape(width, width, *values.shape)
        products[-1, :-1] = products[:-1, -1] = np.einsum("kbic,kbc->ibc", xz, precision)
        products[-1, -1] = (zz * precision[1:]).sum(axis=0)
        return variance, products

    def _spectrum(self, p: Parameters) -> _Spectrum:
        regions = self.structure.regions
        if "tau_u" not in p:
            values = np.zeros((len(p["sigma"]), regions))
            values[:, -1] = regions * p.get("sigma_b", 0.0) ** 2
            return _Spectrum(values, _level_last(regions))
        # The eigenvectors are nearly all the cost. They depend on these two numbers alone,
        # which many of the positions behind a derivative share.
        ratio, rho = (p["sigma_b"] / p["tau_u"]) ** 2, p.get("rho", 0 * p["tau_u"])
        keys = zip(np.log(ratio).round(13).tolist(), rho.tolist(), strict=True)
        seen: dict[tuple[float, float], int] = {}
        which = np.array([seen.setdefault(key, len(seen)) for key in keys])
        owner = np.empty(len(seen), dtype=int)
        owner[which] = np.arange(len(which))
        shapes = self.constants.car.covariance(rho[owner, None, None]) + ratio[owner, None, None]
        usable = np.isfinite(shapes).all(axis=(1, 2))
        shapes[~usable] = 0
        values, vectors = np.linalg.eigh(shapes)
        values[~usable] = np.nan
        return _Spectrum(np.maximum(values, 0)[which] * p["tau_u"][:, None] ** 2, vectors, which)

    def _first_guess(self) -> np.ndarray:
        """A position near the mode, from the moments of the residuals of least squares."""
        regions, subjects, scales = self.structure.regions, self.count[1:], self.structure.scales
        visits = self.visits
        xx, xy = visits @ self.xx.transpose(1, 0, 2), visits @ self.xy.transpose(1, 0, 2)
        beta = np.linalg.solve(xx + 1e-9 * np.eye(len(xx)), xy)
        fitted = self.xx @ beta - 2 * self.xy
        squares = np.append(self.within, self.yy.trace(axis1=1, axis2=2))
        squares += (fitted * beta).sum(axis=(1, 2))
        level = (self.yy.sum(axis=(1, 2)) + fitted[1:].sum(axis=2) @ beta.sum(axis=1)) / regions
        apart = (squares[1:] - level) / max(regions - 1, 1)  # each kind's means, about their level
        guess = {"sigma_b": (level - apart).sum() / subjects.sum() / regions}
        if "sigma_b" not in scales:
            guess["sigma"] = squares @ visits / self.data.y.size
        elif "tau_u" in scales and self.count[0]:
            guess["sigma"] = squares[0] / self.count[0] / regions
            guess["tau_u"] = (apart - guess["sigma"] * subjects / visits[1:]).sum() / subjects.sum()
        else:
            guess["sigma"] = (squares[0] / regions + apart @ visits[1:]) / len(self.data.y)
        least = max(guess["sigma"], 1e-6 * np.vdot(self.data.y, self.data.y) / self.data.y.size)
        logs = {name: np.log(max(value, least / 100)) / 2 for name, value in guess.items()}
        return self.structure.position(logs | {"rho": 1.0})


@cache
def _level_last(regions: int) -> np.ndarray:
    """(1, regions, components) An orthonormal basis whose last vector is constant."""
    return np.linalg.eigh(np.ones((1, regions, regions)))[1]
