"""`--model shreve` at the paper's size, beside NumPyro's NUTS on the direct model.

    python benchmarks/shreve.py [--draws N] [--peer-seconds S] [--peer-warmup N]

The cohort is the study's: 111 subjects x 36 locations x about 7 visits, under the paper's priors.
Ours runs at its defaults. The peer's run is bounded: one chain, which draws until it has used
--peer-seconds of CPU after its warm-up. They run side by side, a process each, and ESS is the
least bulk ESS among the 23 global means and hyperparameters.
"""

import argparse
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context

import numpy as np
import yaml
from _shared import ROOT

from normfield.models._contract import Request
from normfield.models.shreve._priors import PAPER
from normfield.models.shreve._settings import Settings
from normfield.studies._contract import Seeds
from normfield.studies._study import Study
from normfield.studies.shreve._simulate import simulate


def cohort():
    config = yaml.safe_load((ROOT / "config.yaml").read_text())
    design = Study("shreve", config["seed"], config["shreve"]).merged("scenarios", "cohort")
    return simulate(design, Seeds(config["seed"], "cohort", 1)).cohort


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

    wall = time.perf_counter()
    draws, compiling, warming, drawing = {"normfield": ours, "numpyro": peer}[name](arguments)
    wall, usage = time.perf_counter() - wall, resource.getrusage(resource.RUSAGE_SELF)
    found = convergence(draws)
    ess = found.ess_bulk.min()
    row = (
        f"| {name} | {draws[..., 0].size} | {found.rhat.max():.3f} | {ess:.0f} | {wall:.0f} "
        f"| {usage.ru_utime + usage.ru_stime:.0f} | {compiling:.0f} | {warming:.0f} "
        f"| {drawing:.0f} | {usage.ru_maxrss / 1e6:.2f} | {ess / drawing:.3g} |"
    )
    return row, ess / drawing


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=Settings.draws, help="ours, for each chain")
    parser.add_argument("--peer-seconds", type=float, default=600)
    parser.add_argument("--peer-warmup", type=int, default=300)
    parser.add_argument("--peer-depth", type=int, default=8, help="the deepest NUTS tree")
    arguments = parser.parse_args()
    # Idle threads spin, which would count against the peer's CPU time.
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    os.environ["NPROC"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print(
        "| Sampler | Draws | R-hat | ESS | Wall s | CPU s | Compiling | Warming up | Drawing "
        "| Peak GB | ESS a CPU second of drawing |\n| --- " + "| ---: " * 10 + "|"
    )
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        runs = [pool.submit(measure, name, arguments) for name in ("normfield", "numpyro")]
        for run in as_completed(runs):
            print(run.result()[0], flush=True)
    ratio = runs[0].result()[1] / runs[1].result()[1]
    print(f"\nnormfield gives {ratio:.0f} times the effective draws a second.")


if __name__ == "__main__":
    main()
