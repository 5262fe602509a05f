"""The same log posterior density in JAX, for NUTS. Importing this module imports JAX."""

from dataclasses import fields, is_dataclass
from functools import cache

from normfield.inference import jax, jnp
from normfield.models.normative._equation import Equation
from normfield.models.normative.solvers import Regression, Strata, Terms, diagonalise

Inputs = tuple[Equation, Strata, jax.Array]
"""The model, its data and the blocks of regions. Equal shapes share one compiled density."""


def log_posterior(position: jax.Array, inputs: Inputs) -> jax.Array:
    """The log density of one position. ``traceable`` must have seen the equation."""
    equation, strata, blocks = inputs
    p = equation.parameters(position, jnp)
    matrices, terms = equation.covariances(p, blocks, jnp), equation.terms(p, strata, jnp)
    return equation.log_prior(position, p, jnp) + _log_likelihood(*matrices, terms, strata)


def traceable(part: object) -> None:
    """Let JAX see the numbers inside an equation as data, and its names and sizes as code."""
    if is_dataclass(part):
        kind: type = type(part)
        _register(kind)
        part = tuple(getattr(part, field.name) for field in fields(part))
    for inner in part if isinstance(part, tuple) else ():
        traceable(inner)


@cache
def _register(kind: type) -> None:
    static = [field.name for field in fields(kind) if field.type in (str, int, bool)]
    traced = [field.name for field in fields(kind) if field.name not in static]
    jax.tree_util.register_dataclass(kind, traced, static)


@jax.custom_vjp
def _log_likelihood(
    lasting: jax.Array, noise: jax.Array, terms: Terms, strata: Strata
) -> jax.Array:
    return _with_gradient(lasting, noise, terms, strata)[0]


def _with_gradient(
    lasting: jax.Array, noise: jax.Array, terms: Terms, strata: Strata
) -> tuple[jax.Array, tuple]:
    regression = Regression(diagonalise(lasting, noise, jnp), strata, terms, jnp)
    by_lasting, by_noise, by_terms = regression.gradient()
    by_terms = Terms(*(column.sum(axis=0, keepdims=True) for column in by_terms))
    return regression.log_likelihood.sum(), (by_lasting, by_noise, by_terms)


def _backward(gradient: tuple, cotangent: jax.Array) -> tuple:
    return *jax.tree.map(lambda slope: cotangent * slope, gradient), None


_log_likelihood.defvjp(_with_gradient, _backward)
