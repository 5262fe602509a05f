"""The collapsed log density, in JAX: b, u and the coefficients are integrated out."""

from collections.abc import Callable
from functools import cache

from normfield.inference._jax import jax, jnp
from normfield.models.normative._covariance import Basis, covariances, diagonalise
from normfield.models.normative._regression import Solution, outer_rows, solve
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
    """Fisher's identity: the gradient at known coefficients, averaged over their posterior."""
    noise, basis, rows, fit = saved
    score = fit.precision * fit.residual
    flat = fit.covariance.reshape(len(fit.mean), -1)
    m = len(rows.x)
    leverage = jnp.pad(outer_rows(rows.x) @ flat.T, ((0, len(score) - m), (0, 0)))
    trace = fit.precision * (fit.precision * leverage - rows.weight[:, None])
    by_variance = (score**2 + trace) / 2

    def by_matrix(share: jax.Array) -> jax.Array:
        rotated = (score.T * share) @ score + jnp.diag(share @ trace)
        return basis.forward @ rotated @ basis.forward.T / 2

    by_noise = by_matrix(rows.noise) if noise.ndim else (rows.noise @ by_variance).sum() / noise
    spread = (fit.precision[:m] @ flat).reshape(*rows.x.shape, -1)
    by_rows = Rows(
        x=score[:m] @ fit.mean - (spread * rows.x[:, None, :]).sum(axis=2),
        y=-score @ basis.forward.T,
        lasting=by_variance @ basis.lasting,
        noise=by_variance.sum(axis=1),
        weight=jnp.zeros_like(rows.weight),
    )
    return jax.tree.map(lambda g: cotangent * g, (by_matrix(rows.lasting), by_noise, by_rows))


log_likelihood.defvjp(_forward, _backward)
