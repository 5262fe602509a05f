"""SHREVE written directly in NumPyro: a peer and a check.

It shares no code with our sampler. What the data pin down is centred: the subjects' lines, and the
population's intercepts and log noise SDs. The rest is non-centred. The kernel is the exponential.
"""

import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import NUTS
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn
from scipy.spatial.distance import cdist

from normfield.inference._jax import jax, jnp

FIELDS = ("intercept", "slope", "log_noise")


def process(level, distance, priors):
    """The Cholesky factor of three fields' covariance, by equations 1 and 2 of the paper."""
    sd = numpyro.sample(f"{level}_sd", dist.HalfNormal(jnp.array(priors.sd_scale)))
    length = numpyro.sample(f"{level}_length", dist.InverseGamma(*priors.lengthscale).expand([3]))
    root = numpyro.sample(f"{level}_root", dist.LKJCholesky(3, 3.0))
    free, pairs = root @ root.T, np.triu_indices(3, 1)
    numpyro.factor(f"{level}_uniform_margins", -2 * jnp.log1p(-(free[pairs] ** 2)).sum())
    cross = jnp.sqrt(2 / (length[:, None] ** -2 + length**-2))
    rho = free * cross / jnp.sqrt(jnp.outer(length, length))
    for p, field in enumerate(FIELDS):
        numpyro.deterministic(f"{level}_sd_{field}", sd[p])
        numpyro.deterministic(f"{level}_lengthscale_{field}", length[p])
    for p, q in zip(*pairs, strict=True):
        numpyro.deterministic(f"{level}_corr_{FIELDS[p]}_{FIELDS[q]}", rho[p, q])
    kernel = jnp.exp(-distance[:, None, :] / cross[:, None, :, None])
    covariance = (rho * jnp.outer(sd, sd))[:, None, :, None] * kernel
    return jnp.linalg.cholesky(covariance.reshape(3 * len(distance), -1))


def population_fields(mean, root):
    """Intercepts and log noise SDs are centred, and the slopes, given the intercepts, are not."""
    k = len(mean) // 3
    free = numpyro.sample("population", dist.ImproperUniform(dist.constraints.real, (), (3 * k,)))
    white = jax.scipy.linalg.solve_triangular(root[:k, :k], free[:k] - mean[:k], lower=True)
    slopes = mean[k : 2 * k] + root[k : 2 * k, : 2 * k] @ jnp.append(white, free[k : 2 * k])
    fields = free.at[k : 2 * k].set(slopes)
    prior = dist.MultivariateNormal(mean, scale_tril=root).log_prob(fields)
    numpyro.factor("population_prior", prior + jnp.log(jnp.diag(root)[k : 2 * k]).sum())
    return fields


def model(values, owner, time, distance, priors, integrated, with_global):
    """With ``integrated``, visit effects are integrated out, and no cell may be missing."""
    n, k = owner.max() + 1, len(distance)
    mean = jnp.array(
        [
            numpyro.sample(f"mean_{field}", dist.Normal(priors.mean[p], priors.mean_sd[p]))
            for p, field in enumerate(FIELDS)
        ]
    )
    upper, lower = process("population", distance, priors), process("subject", distance, priors)
    population = population_fields(jnp.repeat(mean, k), upper)
    lines = numpyro.sample("lines", dist.ImproperUniform(dist.constraints.real, (), (n, 2 * k)))
    root = lower[: 2 * k, : 2 * k]
    white = jax.scipy.linalg.solve_triangular(root, (lines - population[: 2 * k]).T, lower=True).T
    numpyro.factor("lines_prior", -(white**2).sum() / 2 - n * jnp.log(jnp.diag(root)).sum())
    own = numpyro.sample("log_noise", dist.Normal().expand([n, k]))
    log_noise = population[2 * k :] + jnp.hstack([white, own]) @ lower[2 * k :].T

    visit_sd = numpyro.sample("visit_sd", dist.HalfNormal(priors.visit_scale))
    length = numpyro.sample("visit_lengthscale", dist.InverseGamma(*priors.lengthscale))
    signal = lines[owner, :k] + lines[owner, k:] * time[:, None]
    visit = visit_sd**2 * jnp.exp(-distance / length)
    if with_global:
        fraction = numpyro.sample("global_fraction", dist.Uniform())
        ratio = fraction / jnp.sqrt(1 - fraction**2)
        visit += numpyro.deterministic("visit_global_sd", ratio * visit_sd) ** 2
    if integrated:
        noise = jnp.exp(2 * log_noise)[:, :, None] * jnp.eye(k)
        roots = jnp.linalg.cholesky(visit + noise)
        whiten = jax.vmap(lambda r: jax.scipy.linalg.solve_triangular(r, jnp.eye(k), lower=True))
        whitener = whiten(roots)[owner]
        errors = (whitener * (values - signal)[:, None]).sum(axis=2)
        log_det = jnp.log(jnp.diagonal(whitener, axis1=1, axis2=2)).sum()
        numpyro.factor("values", log_det - (errors**2).sum() / 2)
        return
    effects = numpyro.sample("effects", dist.Normal().expand(values.shape))
    signal += effects @ jnp.linalg.cholesky(visit).T
    likelihood = dist.Normal(signal, jnp.exp(log_noise)[owner]).mask(~np.isnan(values))
    numpyro.sample("values", likelihood, obs=np.nan_to_num(values))


def sampler(cohort, priors, warmup, integrated=False, with_global=False, **options):
    """Compiled NUTS, for a cohort whose times start at 0.

    Returns a first state at rough estimates, a function from a state to the next, and one from a
    state to the named variables. The first ``warmup`` steps tune the sampler.
    """
    distance = cdist(cohort.space.coords, cohort.space.coords)
    filled = np.where(np.isnan(cohort.values), np.nanmean(cohort.values, axis=0), cohort.values)
    level = np.add.reduceat(filled, cohort.first_rows) / cohort.visit_counts[:, None]
    lines = np.hstack([level, np.zeros_like(level)])
    start = {
        "lines": lines,
        "population": np.append(lines.mean(axis=0), np.full(len(distance), priors.mean[2])),
        "log_noise": np.zeros_like(level),
        "visit_sd": priors.visit_scale / 2,
        "visit_lengthscale": 0.5,
    } | {f"mean_{field}": value for field, value in zip(FIELDS, priors.mean, strict=True)}
    if with_global:
        start["global_fraction"] = 0.5
    if not integrated:
        start["effects"] = np.zeros_like(filled)
    for name in ("population", "subject"):
        start |= {f"{name}_sd": np.array([level.std(), 1.0, 0.5]), f"{name}_root": np.eye(3)}
        start[f"{name}_length"] = np.full(3, 0.5)
    data = (
        cohort.values,
        cohort.subject_index,
        cohort.time,
        distance / distance.max(),
        priors,
        integrated,
        with_global,
    )
    nuts = NUTS(potential_fn=jax.jit(lambda z: potential_energy(model, data, {}, z)), **options)

    def first(start):
        position = unconstrain_fn(model, data, {}, start)
        return nuts.init(jax.random.key(0), warmup, position, (), {})

    run_once = jax.jit(first, compiler_options={"xla_backend_optimization_level": 0})
    state = run_once(jax.tree.map(lambda x: np.array(x, dtype=float), start))
    step = jax.jit(lambda state: nuts.sample(state, (), {}))
    named = jax.jit(lambda state: constrain_fn(model, data, {}, state.z, return_deterministic=True))
    return state, step.lower(state).compile(), named.lower(state).compile()
