"""A log density that JAX differentiates and compiles, and the engine that needs one: NUTS."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from normfield.inference._diagnostics import convergence
from normfield.inference._engine import Mode, Sample
from normfield.inference._jax import jax
from normfield.inference._laplace import covariance_root
from normfield.inference._nuts import LogDensity, nuts

_QUICK_COMPILE = {"xla_backend_optimization_level": 1}  # the time is in LAPACK, not in loops
_REMEMBERED = 200


@dataclass(frozen=True)
class Compiled:
    """A ``Target``. The compiled code is shared by all data of one shape."""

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


def by_nuts(
    target: Compiled,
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


@partial(jax.jit, static_argnums=0, compiler_options=_QUICK_COMPILE)
def _value_and_gradient(log_density: LogDensity, position: jax.Array, data: Any) -> jax.Array:
    value, gradient = jax.value_and_grad(log_density)(position, data)
    return jax.numpy.append(value, gradient)


@partial(jax.jit, static_argnums=0, compiler_options=_QUICK_COMPILE)
def _values(log_density: LogDensity, positions: jax.Array, data: Any) -> jax.Array:
    return jax.lax.map(lambda position: log_density(position, data), positions)
