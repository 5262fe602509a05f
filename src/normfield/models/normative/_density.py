"""The collapsed log density in JAX, for NUTS: b, u and the coefficients are integrated out."""

from collections.abc import Callable
from functools import cache

from normfield.inference import jax, jnp
from normfield.models.normative._covariance import Basis, covariances, diagonalise
from normfield.models.normative._regression import Solution, gradient, solve
from normfield.models.normative._strata import Rows, Strata
from normfield.models.normative._structure import Constants, Structure

Inputs = tuple[Strata, Constants]


@cache
def log_posterior(structure: Structure) -> Callable[[jax.Array, Inputs], jax.Array]:
    """The density of a position. Equal structures get the same function, and so compile once."""

    def density(position: jax.Array, inputs: Inputs) -> jax.Array:
        strata, constants = inputs
        p = structure.parameters(position, constants, jnp)
        rows = structure.rows(strata, p, constants, jnp)
        prior = structure.log_prior(position, p, constants, jnp)
        return prior + log_likelihood(*covariances(p, constants.car, jnp), rows)

    return density


@jax.custom_vjp
def log_likelihood(lasting: jax.Array, noise: jax.Array, rows: Rows) -> jax.Array:
    """The marginal likelihood of independent rows, given K and N.

    The derivative of an eigenbasis is infinite where eigenvalues repeat, as on symmetric graphs
    and at rho = 0, though this function's is not. So its gradient is written out.
    """
    return _forward(lasting, noise, rows)[0]


def _forward(lasting: jax.Array, noise: jax.Array, rows: Rows) -> tuple[jax.Array, tuple]:
    basis = diagonalise(lasting, noise, jnp)
    solution = solve(basis, rows, jnp, _swept)
    return solution.log_likelihood, (noise, basis, rows, solution)


def _swept(matrices: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Inverses and log determinants of positive definite matrices, by the sweep operator.

    JAX's batched LAPACK calls share a thread pool, and two at once can deadlock on two cores.
    """
    size = matrices.shape[-1]

    def sweep(k: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        a, log_det = carry
        here = jnp.arange(size) == k
        pivot, column = a[:, k, k], jnp.where(here, -1.0, a[:, k])
        rest = jnp.where(here | here[:, None], 0.0, a)
        return rest - column[:, :, None] * (column / pivot[:, None])[:, None], log_det + jnp.log(
            pivot
        )

    swept, log_det = jax.lax.fori_loop(0, size, sweep, (matrices, jnp.zeros(len(matrices))))
    return -swept, log_det


def _backward(saved: tuple[jax.Array, Basis, Rows, Solution], cotangent: jax.Array) -> tuple:
    by_lasting, by_noise, by_rows = gradient(*saved, jnp)
    rest = len(by_rows.noise) - len(by_rows.y)
    by_rows = by_rows._replace(y=jnp.pad(by_rows.y, ((0, rest), (0, 0))))
    return jax.tree.map(lambda g: cotangent * g, (by_lasting, by_noise, by_rows))


log_likelihood.defvjp(_forward, _backward)
