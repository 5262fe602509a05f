"""The posterior mode, its curvature, and how far regions' scales are shrunk."""

import numpy as np

from normfield._errors import InputError
from normfield.inference._engine import Mode, Target
from normfield.inference._jax import on_device
from normfield.inference._laplace import covariance_root, curvature, maximise
from normfield.models.normative._covariance import covariances, map_covariance, regional_noise
from normfield.models.normative._density import log_posterior
from normfield.models.normative._strata import Strata, independent_rows
from normfield.models.normative._structure import Constants, Structure

FIRST_SPREAD = 0.15
"""The spread of the regions' log scales before any data; it counts as one region's evidence."""


def target_of(structure: Structure, strata: Strata, constants: Constants) -> Target:
    """The log posterior of these data."""
    return Target(log_posterior(structure), on_device((strata, constants)))


def first_guess(structure: Structure, strata: Strata) -> np.ndarray:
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
    guess |= {"sigma_v": -1.0, structure.partner or "": 0.0}
    position = np.zeros(structure.size)
    for name, place in structure.slices.items():
        position[place] = guess.get(name, 0.0)
    return position


def find_mode(
    structure: Structure, strata: Strata, constants: Constants, near: Mode | None = None
) -> tuple[Mode, Target, Constants]:
    """The mode, with the spread of the regions' scales set to maximise their Laplace evidence."""
    target = target_of(structure, strata, constants)
    position = near.position if near else first_guess(structure, strata)
    precision = (
        near.precision if near else _precision(structure, target, strata, constants, position)
    )
    for _ in range(12):
        position = maximise(target.value_and_gradient, position, covariance_root(precision))
        precision = _precision(structure, target, strata, constants, position)
        spread = _spread(structure, constants.spread, position, precision)
        if np.allclose(spread, constants.spread, rtol=0.05):
            break
        regional = np.arange(structure.size - structure.regional, structure.size)
        precision[regional, regional] += np.repeat(
            spread**-2 - constants.spread**-2, structure.regions
        )
        constants = constants._replace(spread=spread)
        target = target_of(structure, strata, constants)
    shared = structure.size - structure.regional - structure.sites
    return Mode(position, precision, shared), target, constants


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


def _precision(
    structure: Structure,
    target: Target,
    strata: Strata,
    constants: Constants,
    position: np.ndarray,
) -> np.ndarray:
    """Minus the Hessian, with Fisher's information standing in among the regions' scales."""
    k = structure.size - structure.regional
    precision = np.zeros((structure.size, structure.size))
    precision[:, :k] = curvature(target.value_and_gradient, position, k)
    if not np.isfinite(precision).all():
        raise InputError(
            "The measurements show no noise: they repeat within subjects, or follow exactly from "
            "the covariates or from each other. Check for copied rows and derived columns."
        )
    if structure.regional:
        precision[:k, k:] = precision[k:, :k].T
        prior = np.repeat(constants.spread**-2, structure.regions)
        precision[k:, k:] = region_information(structure, strata, constants, position) + np.diag(
            prior
        )
    return (precision + precision.T) / 2


def region_information(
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
