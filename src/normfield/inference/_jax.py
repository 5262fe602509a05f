"""JAX, in double precision. Import ``jax`` and ``jnp`` from here."""

import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)

on_device = jax.jit(lambda arrays: arrays)
"""As ``jax.device_put``, at a tenth of its cost for a tree of small arrays."""

__all__ = ["jax", "jnp", "on_device"]
