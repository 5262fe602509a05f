"""One replicate of `spatial`, beside NumPyro's NUTS on the full model.

python benchmarks/numpyro_peer.py

Both sides run on one thread, as the workflow's jobs do. `auto` is timed before and after each of
the peer's runs, and `nuts` is the mean of ten runs.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import arviz
import numpy as np
from _shared import PEER_PYTHON, ROOT, run, show, study_section, timed

import normfield
from normfield._process import one_blas_thread, own_process
from normfield.studies._contract import Seeds
from normfield.studies.normative._methods import fitted
from normfield.studies.normative._simulate import simulate

SCALES = ("sigma", "sigma_b", "tau_u", "rho")
REPEATS = 400
PEER_SETTINGS = [(0.99, "noncentred"), (0.8, "noncentred"), (0.8, "centred")]


def warm(work: Callable[[], Any], repeats: int) -> tuple[Any, float, float]:
    """The result, the mean seconds of later calls, and the further seconds of the first."""
    result, first = timed(work)
    each = sum(timed(work)[1].wall for _ in range(repeats)) / repeats
    return result, each, first.wall - each


def with_defaults(model: str, cohort: normfield.Cohort) -> None:
    """What a user runs: a fit, and then all the scores."""
    normfield.score(normfield.fit(cohort, model=model, formula="age + sex"), cohort)


def ess(draws: np.ndarray) -> np.ndarray:
    return arviz.ess(arviz.convert_to_dataset(draws))["x"].to_numpy()


@one_blas_thread()
def main() -> None:
    own_process(one_core=True)
    section, rng = study_section(), np.random.default_rng(0)
    data = simulate(section["design"], Seeds(0, "benchmark", 0))
    cohort, options = data.observed(data.reference), section["settings"]

    def replicate() -> tuple:
        model = fitted("spatial", data, options, rng)
        return model, model.moments(cohort)

    (model, moments), fast, fast_compile = warm(replicate, REPEATS)
    by_nuts = options | {"inference": "nuts", "chains": 2, "warmup": 500, "draws": 500}
    runs = []
    _, slow, slow_compile = warm(lambda: runs.append(fitted("spatial", data, by_nuts, rng)), 10)
    ours = float(np.mean([min(ess(one.state.draws[name]) for name in SCALES) for one in runs]))

    encoded, peers, again = model.state.encoding.encode(cohort), [], []
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "data.npz"), Path(folder, "draws.npz")
        np.savez(
            source,
            x=encoded.x,
            y=encoded.y,
            owner=cohort.subject_index,
            weights=cohort.space.adjacency(),
        )
        for settings in PEER_SETTINGS:
            run(PEER_PYTHON, ROOT / "benchmarks/peers/numpyro_full.py", source, target, *settings)
            peers.append(dict(np.load(target)))
            again.append(warm(replicate, REPEATS)[1])  # a machine's speed drifts
    fast = float(np.mean([fast, *again]))

    rows = [
        ("`spatial` at the study's settings", fast, fast_compile, "", "", ""),
        ("`spatial` by NUTS", slow, slow_compile, ours, ours / slow, ours / slow),
    ]
    for (acceptance, form), peer in zip(PEER_SETTINGS, peers, strict=True):
        seconds, least = (
            float(peer["wall"] - peer["compiling"]),
            float(min(ess(peer[n]) for n in SCALES)),
        )
        worst = min(least, float(ess(peer["beta"]).min()), float(ess(peer["u"]).min()))
        name = f"NumPyro, {form}, acceptance {acceptance}"
        rows.append(
            (name, seconds, float(peer["compiling"]), least, least / seconds, worst / seconds)
        )
    for name in ("spatial", "extended"):
        _, seconds, first = warm(partial(with_defaults, name, cohort), 10)
        rows.append((f"`{name}` with its defaults", seconds, first, "", "", ""))
    header = (
        "",
        "Seconds",
        "Imports and compiling (s)",
        "Least ESS of the 4 scales",
        "That, a second",
        "Of any parameter",
    )
    show("One replicate; NUTS is 2 x (500 + 500)", header, rows)

    u = peers[0]["u"]
    gap = (moments.deviation.mean - u.mean(axis=(0, 1))) / (u.std(axis=(0, 1)) / np.sqrt(ess(u)))
    theirs = rows[2 : 2 + len(peers)]
    ratios = [
        *(
            (f"The peer's least time, over that of {row[0]}", min(r[1] for r in theirs) / row[1])
            for row in (rows[0], *rows[-2:])
        ),
        (
            "ESS a second for the scales, against the peer's best",
            rows[1][4] / max(r[4] for r in theirs),
        ),
        (
            "ESS a second for the worst parameter, likewise",
            rows[1][5] / max(r[5] for r in theirs),
        ),
        (
            "RMS gap between the maps, in the peer's Monte Carlo errors",
            float(np.sqrt(np.mean(gap**2))),
        ),
    ]
    show("Ratios", ("", "Ratio"), ratios)


if __name__ == "__main__":
    main()
