"""The No-U-Turn sampler of BlackJAX, compiled once for each log density and shape."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from normfield.inference._jax import jax, jnp

LogDensity = Callable[[jax.Array, Any], jax.Array]
"""(position, data) -> log density. Pass the same function each time, so that it compiles once."""

_BLOCK = 25  # transitions between reports of progress


class Chains(NamedTuple):
    """Draws after warm-up, (chains, draws, dimension), and which diverged, (chains, draws)."""

    draws: np.ndarray
    divergent: np.ndarray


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
    """Sample, with Stan's windowed adaptation of the step size and a diagonal metric.

    Args:
        start: (dimension,) A central point. Chains start dispersed about it.
        root: (dimension, dimension) A square root of an approximate posterior covariance. The
            sampler runs in the coordinates that it whitens, which shortens trajectories.
        progress: Called with the transitions done and their total.
    """
    from blackjax.adaptation.window_adaptation import build_schedule

    root = np.eye(len(start)) if root is None else root
    rng = np.random.default_rng(seed)
    total = warmup + draws
    schedule = np.zeros((-(-total // _BLOCK) * _BLOCK, 3), dtype=int)
    schedule[:warmup, :2] = build_schedule(warmup)
    schedule[:warmup, 2] = 1
    keys = rng.integers(2**32, size=(chains, len(schedule), 2), dtype=np.uint32)
    target = (data, start, root)
    blocks = []
    for chain in range(chains):
        carry = _begin(log_density, target, rng.uniform(-1, 1, len(start)))
        for at in range(0, total, _BLOCK):
            steps = keys[chain, at : at + _BLOCK], schedule[at : at + _BLOCK]
            carry, block = _advance(log_density, target, target_accept, carry, steps)
            blocks.append(jax.device_get(block))
            if progress:
                progress(chain * total + min(at + _BLOCK, total), chains * total)
    white, divergent = (np.concatenate(part) for part in zip(*blocks, strict=True))
    kept = slice(warmup, total)
    return Chains(
        start + white.reshape(chains, -1, len(start))[:, kept] @ root.T,
        divergent.reshape(chains, -1)[:, kept],
    )


def _whitened(log_density: LogDensity, target: tuple) -> Callable[[jax.Array], jax.Array]:
    data, start, root = target
    return lambda white: log_density(start + root @ white, data)


@partial(jax.jit, static_argnums=0)
def _begin(log_density: LogDensity, target: tuple, white: jax.Array) -> tuple:
    import blackjax
    from blackjax.adaptation.window_adaptation import base

    begin_adaptation, _, _ = base(is_mass_matrix_diagonal=True)
    state = blackjax.nuts.init(white, _whitened(log_density, target))
    # Weakly typed scalars would make the second block compile again.
    carry = (state, begin_adaptation(white, 0.5))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf).astype(jnp.result_type(leaf)), carry)


@partial(jax.jit, static_argnums=0)
def _advance(
    log_density: LogDensity, target: tuple, target_accept: float, carry: tuple, steps: tuple
) -> tuple:
    """A block of transitions. One kernel serves warm-up and sampling, which halves compilation."""
    import blackjax
    from blackjax.adaptation.window_adaptation import base

    _, update, final = base(is_mass_matrix_diagonal=True, target_acceptance_rate=target_accept)
    kernel, density = blackjax.nuts.build_kernel(), _whitened(log_density, target)

    def transition(carry: tuple, step: tuple) -> tuple:
        (state, tuning), (key, stage) = carry, step
        warming = stage[2] == 1
        size = jnp.where(warming, tuning.step_size, final(tuning)[0])
        state, info = kernel(key, state, density, size, tuning.inverse_mass_matrix)
        tuned = update(tuning, stage[:2], state.position, info.acceptance_rate)
        tuning = jax.tree.map(partial(jnp.where, warming), tuned, tuning)
        return (state, tuning), (state.position, info.is_divergent)

    return jax.lax.scan(transition, carry, steps)
