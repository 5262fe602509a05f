"""The two engines: importance sampling about the mode, and NUTS, on which it falls back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from normfield.inference._diagnostics import convergence
from normfield.inference._importance import importance, resample
from normfield.inference._jax import jax
from normfield.inference._laplace import covariance_root
from normfield.inference._nuts import LogDensity, nuts

_KEPT = 1000  # the fewest equally weighted draws that importance sampling returns
_PAIRS = 12  # mirrored draws that measure the skew of the local parameters
_WORST_MISFIT = 0.5
_QUICK_COMPILE = {"xla_backend_optimization_level": 1}  # the time is in LAPACK, not in loops
_REMEMBERED = 200


@dataclass(frozen=True)
class Target:
    """A log density bound to its data. The compiled code is shared by all data of one shape."""

    log_density: LogDensity
    data: Any
    _known: dict[bytes, np.ndarray] = field(default_factory=dict, repr=False)

    def value_and_gradient(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient at one position."""
        key = position.tobytes()
        if key not in self._known:  # a search and the curvature at its ends ask for the same points
            if len(self._known) > _REMEMBERED:
                self._known.clear()
            self._known[key] = np.asarray(
                _value_and_gradient(self.log_density, position, self.data)
            )
        return self._known[key][0], self._known[key][1:]

    def values(self, positions: np.ndarray) -> np.ndarray:
        """The log density at each of (count, dimension) positions."""
        return np.asarray(_values(self.log_density, positions, self.data))


class Mode(NamedTuple):
    """A mode and minus the Hessian there.

    The first ``shared`` parameters are few and may have any shape of posterior. The rest are
    local: many, and each nearly Gaussian given those.
    """

    position: np.ndarray
    precision: np.ndarray
    shared: int


class Sample(NamedTuple):
    """(chains, draws, dimension) equally weighted draws, and diagnostics as JSON values."""

    draws: np.ndarray
    diagnostics: dict[str, Any]


def by_importance(target: Target, mode: Mode, rng: np.random.Generator, size: int) -> Sample:
    """Weigh draws of the shared parameters, with the local ones integrated out by Laplace."""
    position, precision, k = mode
    slope = -np.linalg.solve(precision[k:, k:], precision[k:, :k])
    line = np.vstack([np.eye(k), slope])
    root = covariance_root(line.T @ precision @ line)
    local = np.vstack([np.zeros((k, len(slope))), covariance_root(precision[k:, k:])])
    tilt, misfit = _skew(target, position, local, rng)
    centre = position + local @ (local.T @ tilt)

    def marginal(shifts: np.ndarray) -> np.ndarray:
        return target.values(centre + shifts @ line.T) + shifts @ (line.T @ tilt)

    weighted = importance(marginal, root @ root.T @ line.T @ tilt, root, rng, size)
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
    gradients = np.array([target.value_and_gradient(mode + local @ w)[1] for w in white])
    return gradients.mean(axis=0), float(np.sqrt(np.mean((gradients @ local + white) ** 2)))


def by_nuts(
    target: Target,
    mode: Mode,
    rng: np.random.Generator,
    progress: Callable[[int, int], None],
    **options: Any,
) -> Sample:
    """NUTS in the coordinates that the mode's curvature whitens; ``options`` go to ``nuts``."""
    chains = nuts(
        target.log_density,
        target.data,
        mode.position,
        int(rng.integers(2**32)),
        root=covariance_root(mode.precision),
        progress=progress,
        **options,
    )
    rhat, bulk, tail = convergence(chains.draws)
    divergences = int(chains.divergent.sum())
    # The largest of hundreds of R-hats passes 1.01 by chance, so local ones get more room.
    mixed = rhat[: mode.shared].max() < 1.01 and rhat.max() < 1.05
    enough = min(bulk.min(), tail.min()) >= 100
    diagnostics = {
        "engine": "nuts",
        "converged": bool(mixed and enough and divergences <= 0.005 * chains.divergent.size),
        "rhat": float(rhat.max()),
        "ess_bulk": float(bulk.min()),
        "ess_tail": float(tail.min()),
        "divergences": divergences,
    }
    return Sample(chains.draws, diagnostics)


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


@partial(jax.jit, static_argnums=0, compiler_options=_QUICK_COMPILE)
def _value_and_gradient(log_density: LogDensity, position: jax.Array, data: Any) -> jax.Array:
    value, gradient = jax.value_and_grad(log_density)(position, data)
    return jax.numpy.append(value, gradient)


@partial(jax.jit, static_argnums=0, compiler_options=_QUICK_COMPILE)
def _values(log_density: LogDensity, positions: jax.Array, data: Any) -> jax.Array:
    return jax.lax.map(lambda position: log_density(position, data), positions)
