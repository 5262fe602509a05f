"""`--model shreve` at the paper's size, beside NumPyro's NUTS on the direct model.

    python benchmarks/shreve.py [--draws N] [--peer-seconds S] [--peer-warmup N]

The cohort is the study's: 111 subjects x 36 locations x about 7 visits, under the paper's priors.
Ours runs at its defaults. The peer's run is bounded: one chain, which draws until it has used
--peer-seconds of CPU after its warm-up. They run side by side, a process each, and ESS is the
least bulk ESS among the 23 global means and hyperparameters.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from _shared import config, show, timed

from normfield._process import own_process
from normfield.models._contract import Request
from normfield.models.shreve._priors import PAPER
from normfield.models.shreve._settings import Settings
from normfield.studies._contract import Seeds
from normfield.studies._study import Study
from normfield.studies.shreve._simulate import simulate


def cohort():
    seed = config()["seed"]
    design = Study("shreve", seed, config()["shreve"]).merged("scenarios", "cohort")
    return simulate(design, Seeds(seed, "cohort", 1)).cohort


def ours(arguments):
    """The draws, and the CPU seconds of compiling, warming up and drawing."""
    from normfield.models.shreve._fit import fit

    settings = Settings(priors="paper", draws=arguments.draws)
    spent, last = [0.0, 0.0], time.process_time()

    def tally(task, done, total):
        nonlocal last
        drawing = (done - 1) % (settings.warmup + settings.draws) >= settings.warmup
        spent[drawing] += time.process_time() - last
        last = time.process_time()

    model = fit(cohort(), Request("shreve", standardize=False, progress=tally), settings)
    return np.stack([v for v in model.posterior.values() if v.ndim == 2], axis=2), 0.0, *spent


def peer(arguments):
    from shreve_direct import jax, sampler

    start = time.process_time()
    warmup, depth = arguments.peer_warmup, arguments.peer_depth
    state, step, named = sampler(cohort(), PAPER, warmup, max_tree_depth=depth)
    compiled = time.process_time()
    for _ in range(warmup):
        state = jax.block_until_ready(step(state))
    warm, draws = time.process_time(), []
    while time.process_time() - warm < arguments.peer_seconds or len(draws) % 2:
        state = step(state)
        draws.append([float(value) for value in named(state).values() if value.ndim == 0])
    halves = np.reshape(draws, (2, len(draws) // 2, -1))
    return halves, compiled - start, warm - compiled, time.process_time() - warm


def measure(name, arguments):
    from normfield.inference._diagnostics import convergence

    (draws, *stages), cost = timed({"normfield": ours, "numpyro": peer}[name], arguments)
    found = convergence(draws)
    ess, rhat = float(found.ess_bulk.min()), f"{found.rhat.max():.3f}"
    return name, draws[..., 0].size, rhat, ess, *cost, *stages, ess / stages[-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=Settings.draws, help="ours, for each chain")
    parser.add_argument("--peer-seconds", type=float, default=180)
    parser.add_argument("--peer-warmup", type=int, default=150)
    parser.add_argument("--peer-depth", type=int, default=8, help="the deepest NUTS tree")
    arguments = parser.parse_args()
    own_process(one_core=True)  # idle threads spin, which would count against the peer's CPU
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        rows = list(pool.map(measure, ("normfield", "numpyro"), [arguments] * 2))
    header = ("Sampler", "Draws", "R-hat", "ESS", "Wall (s)", "CPU (s)", "Peak (GB)")
    stages = ("Compiling", "Warming up", "Drawing", "ESS a CPU second of drawing")
    show("SHREVE at the paper's size", header + stages, rows)
    print(f"\nnormfield gives {rows[0][-1] / rows[1][-1]:.0f} times the effective draws a second.")


if __name__ == "__main__":
    main()
