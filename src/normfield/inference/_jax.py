"""JAX, in double precision. Import ``jax`` and ``jnp`` from here."""

import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)

__all__ = ["jax", "jnp"]
