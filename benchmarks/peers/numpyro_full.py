"""Every latent variable of the spatial model under NumPyro's NUTS. Runs in the peers' environment.

python numpyro_full.py DATA.npz OUT.npz ACCEPTANCE centred|noncentred
"""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

numpyro.enable_x64()
source, target, acceptance, form = sys.argv[1:]
data = dict(np.load(source))
x, y, owner, weights = (data[name] for name in ("x", "y", "owner", "weights"))
subjects, regions, degree = owner.max() + 1, y.shape[1], weights.sum(axis=1)
values, vectors = np.linalg.eigh(weights / np.sqrt(np.outer(degree, degree)))


def model():
    sigma, sigma_b, tau_u = (
        numpyro.sample(n, dist.HalfCauchy(2.5)) for n in ("sigma", "sigma_b", "tau_u")
    )
    rho = numpyro.sample("rho", dist.Uniform(1 / values[0], 1))
    beta = numpyro.sample("beta", dist.Normal(0, 10).expand([x.shape[1], regions]))
    mode_sd = tau_u / jnp.sqrt(1 - rho * values)
    if form == "centred":
        b = numpyro.sample("b", dist.Normal(0, sigma_b).expand([subjects]))
        modes = numpyro.sample("modes", dist.Normal(0, mode_sd).expand([subjects, regions]))
    else:
        b = sigma_b * numpyro.sample("b", dist.Normal().expand([subjects]))
        modes = mode_sd * numpyro.sample("modes", dist.Normal().expand([subjects, regions]))
    u = numpyro.deterministic("u", modes @ vectors.T / np.sqrt(degree))
    numpyro.sample("y", dist.Normal(x @ beta + (b[:, None] + u)[owner], sigma), obs=y)


compiling = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **_: compiling.append(
        seconds * ("backend_compile" in event or "mlir" in event)
    )
)
start, cpu = time.perf_counter(), time.process_time()
kernel = NUTS(model, target_accept_prob=float(acceptance))
mcmc = MCMC(
    kernel,
    num_warmup=500,
    num_samples=500,
    num_chains=2,
    chain_method="sequential",
    progress_bar=False,
)
mcmc.run(jax.random.key(0))
draws = {k: np.asarray(v) for k, v in mcmc.get_samples(group_by_chain=True).items()}
wall, cpu = time.perf_counter() - start, time.process_time() - cpu
kept = {k: draws[k] for k in ("sigma", "sigma_b", "tau_u", "rho", "beta", "u")}
np.savez(target, wall=wall, cpu=cpu, compiling=sum(compiling), **kept)
