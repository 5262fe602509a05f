"""How long `--model shreve` takes: at the paper's size, and beside NumPyro's NUTS.

    python benchmarks/shreve.py [--only size|peer] [--subjects N] [--grid N] [--peer-seconds S]

`size` runs `normfield fit`, on all cores, on the study's cohort of 111 subjects x 36 locations: at
its defaults, as the paper's model, and with release 0.1. The three take turns of a few seconds.
`peer` uses a cohort small enough for NUTS to converge soon. It is given a model with
the visit effects integrated out, and dense mass matrices for the hyperparameters.
Both samplers have one core and four chains. Ours runs at its defaults, and NUTS draws until it
passes the test that we apply to ourselves. Both have the paper's model and priors. R-hat and ESS
are the worst among the global means and hyperparameters.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from _shared import BIN, ROOT, config, in_turns, released, show

from normfield._process import own_process

CHAINS, PEER_WARMUP, PEER_BLOCK = 4, 500, 250


def cohort(**changes):
    from normfield.studies._contract import Seeds
    from normfield.studies.shreve._simulate import simulate

    seed, section = config()["seed"], config()["shreve"]
    design = section["design"] | section["scenarios"]["cohort"] | changes
    return simulate(design, Seeds(seed, "cohort", 1)).cohort


def cpu_seconds():
    """Of this process, and of its workers that have ended."""
    return sum(os.times()[:4])


def ours(data, **options):
    """Draws, R-hat, bulk ESS, divergences, and the CPU seconds of the whole fit."""
    from normfield.models import Request
    from normfield.models.shreve import Settings, fit

    settings, start = Settings(priors="paper", **options), cpu_seconds()
    went = fit(data, Request("shreve", standardize=False), settings).diagnostics()
    outcome = went["rhat"], went["ess_bulk"], went["divergences"]
    return settings.chains * settings.draws, *outcome, cpu_seconds() - start


def whole_commands(data, folder, release):
    """Rows of how each fit went, and of its seconds of CPU and of waiting."""
    import pandas as pd

    import normfield

    names = [f"l{k}" for k in range(len(data.space))]
    visits = pd.DataFrame(data.values, columns=names).assign(subject=data.subject, time=data.time)
    visits.to_csv(folder / "visits.csv", index=False)
    grid = pd.DataFrame(data.space.coords, index=names, columns=["x", "y"])
    grid.to_csv(folder / "grid.csv", index_label="region")
    fit = [BIN / "normfield", "fit", folder / "visits.csv", "--model", "shreve"]
    fit += ["--time", "time", "--coords", folder / "grid.csv"]
    fits = {
        "The defaults": (ROOT, []),
        "The paper's model": (ROOT, ["--no-standardize", "--option", "priors=paper"]),
        "Release 0.1": (release, []),
    }
    files = [folder / f"{k}.nc" for k in range(len(fits))]
    pairs = zip(fits.values(), files, strict=True)
    costs = in_turns(*((tree, [*fit, *flags, "--out", file]) for (tree, flags), file in pairs))
    for name, file, cost in zip(fits, files, costs, strict=True):
        went = normfield.load(file).diagnostics()
        outcome = f"{went['rhat']:.3f}", went["ess_bulk"], went["divergences"]
        yield name, *outcome, cost.cpu, cost.wall, cost.wall / costs[-1].wall


def peer(data, most_seconds):
    """The same, without the time of compiling or of diagnosing."""
    import numpy as np
    from shreve_direct import jax, sampler

    from normfield.inference import convergence
    from normfield.models.shreve._priors import PAPER

    hyperparameters = [
        tuple(f"{level}_{name}" for name in ("sd", "length", "root"))
        for level in ("population", "subject")
    ]
    blocks = [*hyperparameters, ("visit_sd", "visit_lengthscale")]
    first, step, named = sampler(
        data, PAPER, PEER_WARMUP, integrated=True, dense_mass=blocks, max_tree_depth=7
    )
    states = [first._replace(rng_key=key) for key in jax.random.split(first.rng_key, CHAINS)]
    draws, divergences, spent, length = [[] for _ in states], 0, 0.0, PEER_WARMUP + PEER_BLOCK
    while True:
        start = cpu_seconds()
        for chain, state in enumerate(states):
            while int(state.i) < length:
                state = step(state)
                if int(state.i) > PEER_WARMUP:
                    draws[chain].append([float(v) for v in named(state).values() if v.ndim == 0])
                    divergences += int(state.diverging)
            states[chain] = state
        spent += cpu_seconds() - start
        measures = convergence(np.array(draws))
        rhat, ess = float(measures.rhat.max()), float(measures.ess_bulk.min())
        print(f"NUTS: R-hat {rhat:.3f}, ESS {ess:.0f} after {spent:.0f} s", file=sys.stderr)
        if converged(rhat, ess) or spent > most_seconds:
            return CHAINS * len(draws[0]), rhat, ess, divergences, spent
        length += PEER_BLOCK


def converged(rhat, ess):
    return rhat < 1.01 and ess > 400


def row(name, draws, rhat, ess, divergences, cpu):
    return name, draws, f"{rhat:.3f}", ess, divergences, cpu, ess / cpu


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("size", "peer"))
    parser.add_argument("--subjects", type=int, default=30, help="of the comparison's cohort")
    parser.add_argument("--grid", type=int, default=3, help="its locations along a side")
    parser.add_argument("--peer-seconds", type=float, default=1800, help="when NUTS gives up")
    arguments = parser.parse_args()
    header = ("Sampler", "Draws", "R-hat", "Bulk ESS", "Divergences", "CPU (s)", "ESS a CPU second")
    if arguments.only is None:  # a process each, as the limit to one core must precede JAX's start
        for part in ("size", "peer"):
            subprocess.run([sys.executable, *sys.argv, "--only", part], check=True)
    elif arguments.only == "size":
        with released() as release, tempfile.TemporaryDirectory() as scratch:
            rows = whole_commands(cohort(), Path(scratch), release)
            show("SHREVE at the paper's size", ("", *header[2:6], "Wall (s)", "Ratio"), rows)
    else:
        own_process(one_core=True)
        data = cohort(subjects=arguments.subjects, grid=arguments.grid, missing=0)
        theirs = peer(data, arguments.peer_seconds)
        mine = ours(data, cores=1)
        rows = [row("normfield", *mine), row("NumPyro NUTS", *theirs)]
        show(f"{arguments.subjects} subjects x {arguments.grid**2} locations", header, rows)
        if converged(*mine[1:3]) and converged(*theirs[1:3]):
            print(f"\nnormfield gives {rows[0][-1] / rows[1][-1]:.1f} times the ESS a CPU second.")
        else:
            print("\nA sampler did not converge, so these figures give no ratio.")


if __name__ == "__main__":
    main()
