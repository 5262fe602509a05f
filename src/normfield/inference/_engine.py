"""The fast engine, importance sampling about the mode, and what it shares with NUTS."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from normfield.inference._importance import importance, resample
from normfield.inference._laplace import Mode, covariance_root

_KEPT = 1000  # the fewest equally weighted draws that importance sampling returns
_PAIRS = 12  # mirrored draws that measure the skew of the local parameters
_WORST_MISFIT = 0.5


class Target(Protocol):
    """A log density bound to its data. Both methods take (count, dimension) positions."""

    def values(self, positions: np.ndarray) -> np.ndarray:
        """(count,) The log density."""

    def gradients(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density, and its (count, dimension) gradient."""


class Sample(NamedTuple):
    """(chains, draws, dimension) equally weighted draws, and diagnostics as JSON values."""

    draws: np.ndarray
    diagnostics: dict[str, Any]


def by_importance(
    target: Target, mode: Mode, rng: np.random.Generator, size: int, log_sds: Sequence[int] = ()
) -> Sample:
    """Importance sampling about a mode, with any local parameters integrated out by Laplace.

    Args:
        target: The log density.
        mode: Its mode and curvature.
        rng: The source of the draws.
        size: The number of draws in the first round.
        log_sds: The coordinates that are logs of SDs whose prior does not keep them from 0.
    """
    position, precision, k = mode.position, mode.precision, len(mode.position) - mode.local
    # The local parameters' conditional mode is linear in the others: it lies along ``line``.
    slope = -np.linalg.solve(precision[k:, k:], precision[k:, :k])
    line = np.vstack([np.eye(k), slope])
    root = covariance_root(line.T @ precision @ line)
    local = np.vstack([np.zeros((k, len(slope))), covariance_root(precision[k:, k:])])
    tilt, misfit = _skew(target, position, local, rng)
    centre = position + local @ (local.T @ tilt)

    def marginal(shifts: np.ndarray) -> np.ndarray:
        return target.values(centre + shifts @ line.T) + shifts @ (line.T @ tilt)

    weighted = importance(marginal, root @ root.T @ line.T @ tilt, root, rng, size, log_sds)
    shifts = weighted.draws[resample(weighted.weights, max(size, _KEPT), rng)]
    draws = centre + shifts @ line.T + rng.standard_normal((len(shifts), len(slope))) @ local.T
    diagnostics = {
        "engine": "importance",
        "converged": weighted.reliable and misfit < _WORST_MISFIT,
        "ess": weighted.ess,
        "pareto_k": weighted.pareto_k,
    }
    return Sample(draws[None], diagnostics | ({"local_misfit": misfit} if len(slope) else {}))


def _skew(
    target: Target, mode: np.ndarray, local: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """How averaging over the local parameters tilts the log density, and their misfit.

    The misfit is the RMS error of the Gaussian's gradient, in units of that gradient's own RMS.
    """
    if not local.size:
        return np.zeros_like(mode), 0.0
    white = rng.standard_normal((_PAIRS, local.shape[1]))
    white = np.vstack([white, -white])
    gradients = target.gradients(mode + white @ local.T)[1]
    return gradients.mean(axis=0), float(np.sqrt(np.mean((gradients @ local + white) ** 2)))


def representatives(draws: np.ndarray, count: int) -> np.ndarray:
    """A few of (draws, dimension), herded so that their mean and spread are those of all.

    They are then shifted to have the mean exactly.
    """
    mean = draws.mean(axis=0)
    standard = (draws - mean) / np.maximum(draws.std(axis=0), 1e-12)
    features = np.hstack([standard, (standard**2 - 1) / 2])
    lengths, total, picked = np.square(features).sum(axis=1), np.zeros(features.shape[1]), []
    for _ in range(count):
        picked.append(np.argmin(lengths + 2 * features @ total))
        total += features[picked[-1]]
    return draws[picked] + mean - draws[picked].mean(axis=0)
