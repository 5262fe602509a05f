"""The posterior of any normative model; also how far regions' scales are shrunk."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from normfield.inference import Mode, covariance_root, hessian_columns, maximise
from normfield.models.normative._covariance import covariances, map_covariance, regional_noise
from normfield.models.normative._encoding import Data
from normfield.models.normative._gradient import Differentiated
from normfield.models.normative._point import Point, basis_at
from normfield.models.normative._problem import Problem
from normfield.models.normative._regression import solve
from normfield.models.normative._strata import Strata, compress, independent_rows
from normfield.models.normative._structure import FIRST_SPREAD, Constants, Structure


class General(Problem):
    """Takes sites, a shared effect and regions' scales, one position at a time."""

    def __init__(self, structure: Structure, constants: Constants, data: Data) -> None:
        super().__init__(structure, constants, data)
        self.strata = compress(data, structure.levels)

    @cached_property
    def target(self) -> Differentiated:
        return Differentiated(self.structure, self.strata, self.constants)

    def _climb(self, near: Mode | None) -> Mode | None:
        """Also sets the spread of the regions' scales, to maximise their Laplace evidence."""
        structure = self.structure
        position = near.position if near else _first_guess(structure, self.strata)
        precision = near.precision if near else self._precision(position)
        if precision is None:
            return None
        for _ in range(12):
            root = covariance_root(precision)
            position = maximise(self.target.value_and_gradient, position, root)
            if (precision := self._precision(position)) is None:
                return None
            old = self.constants.spread
            spread = _spread(structure, old, position, precision)
            if np.allclose(spread, old, rtol=0.05):
                break
            regional = np.arange(structure.size - structure.regional, structure.size)
            precision[regional, regional] += np.repeat(spread**-2 - old**-2, structure.regions)
            self.constants = self.constants._replace(spread=spread)
            del self.target
        return Mode(position, precision, structure.size - structure.regional - structure.sites)

    def points(self, positions: Sequence[np.ndarray]) -> list[Point]:
        found = []
        for position in positions:
            p = self.structure.parameters(position, self.constants)
            basis = basis_at(p, self.constants.car)
            fit = solve(basis, self.structure.rows(self.strata, p, self.constants))
            found.append(Point(p, basis, fit.mean.T @ basis.back, fit.covariance))
        return found

    def _precision(self, position: np.ndarray) -> np.ndarray | None:
        """Minus the Hessian, with Fisher's information standing in among the regions' scales.

        None where it is not finite.
        """
        structure, constants = self.structure, self.constants
        k = structure.size - structure.regional
        precision = np.zeros((structure.size, structure.size))
        precision[:, :k] = hessian_columns(self.target.value_and_gradient, position, k)
        if not np.isfinite(precision).all():
            return None
        if structure.regional:
            precision[:k, k:] = precision[k:, :k].T
            prior = np.diag(np.repeat(constants.spread**-2, structure.regions))
            precision[k:, k:] = _region_information(structure, self.strata, constants, position)
            precision[k:, k:] += prior
        return (precision + precision.T) / 2


def _first_guess(structure: Structure, strata: Strata) -> np.ndarray:
    """A position near the mode, from the variance within and between subjects."""
    rows = independent_rows(strata, {}, structure.coefficients + structure.sites + structure.levels)
    top = rows.y[: len(rows.x)]
    top -= rows.x @ np.linalg.lstsq(rows.x, top, rcond=1e-9)[0]
    squares = np.square(rows.y).mean(axis=1)
    means = rows.lasting > 0
    between = within = squares[means].sum() / rows.weight[means].sum()
    if rows.weight[~means].any():
        within = (squares / rows.noise)[~means].sum() / rows.weight[~means].sum()
    log_between, log_within = np.log([between, max(within, 1e-6 * between)]) / 2
    guess = dict.fromkeys(("sigma_b", "tau_u", "sigma_shared"), log_between - 0.5)
    guess |= {"sigma": log_within, "rho": 1.0, "rho_v": 2.0, "sigma_site": -0.7}
    return structure.position(guess | {"sigma_v": -1.0, structure.partner or "": 0.0})


def _spread(
    structure: Structure, spread: np.ndarray, position: np.ndarray, precision: np.ndarray
) -> np.ndarray:
    """MacKay's update: the scales' sum of squares over the number that the data determine."""
    if not structure.regional:
        return spread
    shape, regional = (len(spread), structure.regions), slice(-structure.regional, None)
    variance = np.diag(np.linalg.inv(precision[regional, regional])).reshape(shape)
    determined = structure.regions - variance.sum(axis=1) / spread**2
    squares = np.square(position[regional]).reshape(shape).sum(axis=1)
    return np.sqrt((squares + FIRST_SPREAD**2) / (determined + 1))


def _region_information(
    structure: Structure, strata: Strata, constants: Constants, position: np.ndarray
) -> np.ndarray:
    """Fisher's information on the regions' log scales; rows of similar noise count as one."""
    p = structure.parameters(position, constants)
    rows = independent_rows(strata, p, structure.coefficients + structure.sites)
    lasting, noise = covariances(p, constants.car)
    scaled = np.array([regional_noise(p, constants.car), map_covariance(p, constants.car)])
    kinds = np.where(
        rows.lasting > 0, np.round(2 * np.log(rows.noise / np.maximum(rows.lasting, 1e-9))), np.inf
    )
    blocks = np.zeros((2, *scaled.shape))
    for kind in np.unique(kinds[rows.weight > 0]):
        weight = rows.weight * (kinds == kind)
        count = weight.sum()
        a, v = weight @ rows.lasting / count, weight @ rows.noise / count
        inverse = np.linalg.inv(a * lasting + v * noise)
        parts = scaled * np.array([v, a])[:, None, None]
        gains = parts @ inverse
        blocks += count * (gains[:, None] * gains.mT + inverse * (gains[:, None] @ parts))
    blocks -= blocks.mean(axis=2, keepdims=True)  # the log scales are centred
    blocks -= blocks.mean(axis=3, keepdims=True)
    if len(structure.region_scales) == 1:
        return blocks.sum(axis=(0, 1))
    return np.block([list(row) for row in blocks])
