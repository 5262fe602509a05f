"""Two chains of the spatial model under NumPyro's NUTS. Runs in the peers' environment.

python numpyro_spatial.py FOLDER centred|noncentred|marginal DRAWS ACCEPTANCE

The data and the three forms are those of spatial.stan. Reads FOLDER/data.npz, and writes
FOLDER/draws.npz.
"""

import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer.hmc import hmc
from numpyro.infer.util import initialize_model

numpyro.enable_x64()
folder, form, draws, acceptance = Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]), sys.argv[4]
data = dict(np.load(folder / "data.npz"))
subjects, visits, regions, terms = (
    int(data[n]) for n in ("subjects", "visits", "regions", "terms")
)
mean_x, mean_y, values, vectors = (data[n] for n in ("mean_x", "mean_y", "values", "vectors"))


def model():
    sigma, sigma_b, tau_u = (
        numpyro.sample(n, dist.HalfCauchy(2.5)) for n in ("sigma", "sigma_b", "tau_u")
    )
    rho = numpyro.sample("rho", dist.Uniform(1 / values[0], 1))
    beta = numpyro.sample("beta", dist.Normal(0, 10).expand([terms, regions]))
    mode_sd = tau_u / jnp.sqrt(1 - rho * values)
    within, between = (
        data[n][:, terms:] - data[n][:, :terms] @ beta for n in ("within", "between")
    )
    freedom = subjects * (visits - 1) * regions
    numpyro.factor("within", -(within**2).sum() / (2 * sigma**2) - freedom * jnp.log(sigma))
    if form == "marginal":
        field = vectors * mode_sd**2 @ vectors.T
        root = jnp.linalg.cholesky(field + sigma_b**2 + sigma**2 / visits * jnp.eye(regions))
        white = jax.scipy.linalg.solve_triangular(root, between.T, lower=True)
        numpyro.factor("means", -(white**2).sum() / 2 - subjects * jnp.log(jnp.diag(root)).sum())
        gain = jax.scipy.linalg.cho_solve((root, True), field)
        numpyro.deterministic("u", (mean_y - mean_x @ beta) @ gain)
        numpyro.deterministic("u_root", jnp.linalg.cholesky(field - field @ gain))
        return
    if form == "centred":
        b = numpyro.sample("b", dist.Normal(0, sigma_b).expand([subjects]))
        modes = numpyro.sample("modes", dist.Normal(0, mode_sd).expand([subjects, regions]))
    else:
        b = sigma_b * numpyro.sample("b", dist.Normal().expand([subjects]))
        modes = mode_sd * numpyro.sample("modes", dist.Normal().expand([subjects, regions]))
    u = numpyro.deterministic("u", modes @ vectors.T)
    numpyro.sample(
        "y", dist.Normal(mean_x @ beta + b[:, None] + u, sigma / visits**0.5), obs=mean_y
    )


keys = jax.random.split(jax.random.key(0))
start, potential, constrain, _ = initialize_model(keys, model)
begin, step = hmc(potential, algo="NUTS")


def chain(key, position):
    """A whole chain as one compiled program, so that compiling can be timed apart."""

    def advance(state, _):
        state = step(state)
        return state, (state.z, state.diverging)

    key, last = jax.random.split(key)
    state = begin(position, num_warmup=draws, target_accept_prob=float(acceptance), rng_key=key)
    kept = jax.tree.map(lambda a: a[draws:], jax.lax.scan(advance, state, length=2 * draws)[1])
    sample = jax.lax.map(constrain, kept[0])
    if form == "marginal":
        sample["u"] += jax.random.normal(last, sample["u"].shape) @ sample["u_root"].mT
    return sample | {"divergent": kept[1]}


inputs = [(keys[k], {name: z[k] for name, z in start.z.items()}) for k in range(2)]
compiled = jax.jit(chain).lower(*inputs[0]).compile()
compiling = time.process_time()
chains = [jax.device_get(compiled(*given)) for given in inputs]
seconds = time.process_time() - compiling
names = ("sigma", "sigma_b", "tau_u", "rho", "beta", "u", "divergent")
kept = {name: np.array([one[name] for one in chains]) for name in names}
np.savez(folder / "draws.npz", seconds=seconds, compiling=compiling, **kept)
