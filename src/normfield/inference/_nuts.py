"""The No-U-Turn sampler of BlackJAX, compiled once for each log density and shape."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from normfield.inference._diagnostics import convergence
from normfield.inference._engine import Sample
from normfield.inference._jax import jax, jnp
from normfield.inference._laplace import Mode, covariance_root

LogDensity = Callable[[jax.Array, Any], jax.Array]
"""(position, data) -> log density. Pass the same function each time, so that it compiles once."""

_BLOCK = 25  # transitions between reports of progress
_FIRST_STEP = 0.25


class Chains(NamedTuple):
    """Draws after warm-up, (chains, draws, dimension), and which diverged, (chains, draws)."""

    draws: np.ndarray
    divergent: np.ndarray


def by_nuts(
    log_density: LogDensity,
    data: Any,
    mode: Mode,
    rng: np.random.Generator,
    progress: Callable[[int, int], None],
    **options: Any,
) -> Sample:
    """NUTS in the coordinates that the mode's curvature whitens; ``options`` go to ``nuts``."""
    chains = nuts(
        log_density,
        data,
        mode.position,
        int(rng.integers(2**32)),
        root=covariance_root(mode.precision),
        progress=progress,
        **options,
    )
    rhat, bulk, tail = convergence(chains.draws)
    divergences = int(chains.divergent.sum())
    # The largest of hundreds of R-hats passes 1.01 by chance, so local ones get more room.
    mixed = rhat[: len(rhat) - mode.local].max() < 1.01 and rhat.max() < 1.05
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


def nuts(
    log_density: LogDensity,
    data: Any,
    start: np.ndarray,
    seed: int,
    *,
    chains: int = 4,
    warmup: int = 500,
    draws: int = 500,
    target_accept: float = 0.8,
    root: np.ndarray | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Chains:
    """Sample, adapting the step size throughout warm-up and a diagonal metric halfway.

    Warm-up is rounded up to a multiple of 50 transitions.

    Args:
        start: (dimension,) A central point. Chains start dispersed about it.
        root: (dimension, dimension) A square root of an approximate posterior covariance. The
            sampler runs in the coordinates that it whitens, which shortens trajectories.
        progress: Called with the transitions done and their total.
    """
    root = np.eye(len(start)) if root is None else root
    rng, target = np.random.default_rng(seed), (data, start, root)
    half, kept = -(-warmup // (2 * _BLOCK)), -(-draws // _BLOCK)
    done, total = 0, chains * (2 * half + kept) * _BLOCK

    def run(chain: _Chain, blocks: int, *, adapt: bool) -> tuple[_Chain, np.ndarray, np.ndarray]:
        nonlocal done
        parts = []
        for keys in rng.integers(2**32, size=(blocks, _BLOCK, 2), dtype=np.uint32):
            chain, part = _advance(log_density, target, target_accept, adapt, chain, keys)
            parts.append(jax.device_get(part))
            done += _BLOCK
            if progress:
                progress(done, total)
        white, divergent = map(np.concatenate, zip(*parts, strict=True))
        return chain, white, divergent

    finished = []
    for _ in range(chains):
        white = rng.uniform(-1, 1, (1, len(start)))
        chain, white, _ = run(_begin(white[-1], np.ones(len(start))), half, adapt=True)
        late = white[len(white) // 3 :]
        variance = (len(late) * late.var(axis=0) + _BLOCK) / (len(late) + _BLOCK)
        chain, *_ = run(_begin(white[-1], variance), half, adapt=True)
        _, white, divergent = run(chain, kept, adapt=False)
        finished.append((start + white[:draws] @ root.T, divergent[:draws]))
    return Chains(*map(np.array, zip(*finished, strict=True)))


class _Chain(NamedTuple):
    position: Any
    variance: Any
    tuning: Any


def _begin(position: np.ndarray, variance: np.ndarray) -> _Chain:
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    tuning = dual_averaging_adaptation(0.8)[0](_FIRST_STEP)
    # As NumPy arrays, since weakly typed scalars would make the next block compile again.
    return _Chain(position, variance, jax.tree.map(np.asarray, tuning))


@partial(jax.jit, static_argnums=0)
def _advance(
    log_density: LogDensity,
    target: tuple,
    accept: float,
    adapt: bool,
    chain: _Chain,
    keys: jax.Array,
) -> tuple[_Chain, tuple[jax.Array, jax.Array]]:
    """A block of transitions. One kernel serves warm-up and sampling, which halves compilation."""
    import blackjax
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    _, update, final = dual_averaging_adaptation(accept)
    (data, start, root), kernel = target, blackjax.nuts.build_kernel()

    def density(white: jax.Array) -> jax.Array:
        return log_density(start + root @ white, data)

    def transition(carry: tuple, key: jax.Array) -> tuple:
        state, tuning = carry
        size = jnp.where(adapt, jnp.exp(tuning.log_step_size), final(tuning))
        state, info = kernel(key, state, density, size, chain.variance)
        tuning = jax.tree.map(
            partial(jnp.where, adapt), update(tuning, info.acceptance_rate), tuning
        )
        return (state, tuning), (state.position, info.is_divergent)

    first = blackjax.nuts.init(chain.position, density), chain.tuning
    block: tuple[jax.Array, jax.Array]
    (state, tuning), block = jax.lax.scan(transition, first, keys)
    return _Chain(state.position, chain.variance, tuning), block
