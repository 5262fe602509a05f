"""One fit of `spatial`, beside NUTS in Stan and in NumPyro.

python benchmarks/numpyro_peer.py [stan] [numpyro]

The job is the posterior of the four scales, the coefficients and every subject's map. Each peer
tries three forms of the model, each with longer and longer chains until they converge. Times are
CPU seconds on one thread, and ours are taken again after each form. Stan needs R and rstan
(Debian's r-cran-rstan, with r-cran-bh, r-cran-rcppeigen and g++).
"""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from normfield._process import own_process

own_process(one_core=True)

import arviz  # noqa: E402
import numpy as np  # noqa: E402
from _shared import PEER_PYTHON, ROOT, run, run_peer, show, study_section, timed  # noqa: E402

from normfield.models import Request  # noqa: E402
from normfield.models.normative import Data, Settings, fit  # noqa: E402
from normfield.models.normative._graph import Graph  # noqa: E402
from normfield.studies._contract import Seeds  # noqa: E402
from normfield.studies.normative._simulate import simulate  # noqa: E402

SCALES = ("sigma", "sigma_b", "tau_u", "rho")
FORMS = ("marginal", "centred", "noncentred")
LENGTHS = (200, 400, 800, 1600)  # of warm-up, and of the kept draws, in each of two chains
ACCEPTANCE = 0.8
PEERS = ROOT / "benchmarks" / "peers"


class Chains(NamedTuple):
    """(chains, draws, ...) draws, and the CPU seconds of sampling and of compiling."""

    scales: np.ndarray
    beta: np.ndarray
    u: np.ndarray
    seconds: float
    compiling: float
    divergences: int


def by_stan(folder: Path, form: str, draws: int) -> Chains:
    run(
        "Rscript", PEERS / "stan_spatial.R", PEERS / "spatial.stan", folder, form, draws, ACCEPTANCE
    )
    flat = np.fromfile(folder / "draws.bin").reshape(-1, 2, draws).transpose(1, 2, 0)
    data = np.load(folder / "data.npz")
    scales, beta, u, _ = np.split(flat, [4, 4 + data["terms"] * data["regions"], -1], axis=2)
    u = u.reshape(2, draws, int(data["regions"]), -1).mT
    return Chains(scales, beta, u, *np.loadtxt(folder / "cost.txt"))


def by_numpyro(folder: Path, form: str, draws: int) -> Chains:
    run_peer(PEER_PYTHON, "numpyro_spatial.py", folder, form, draws, ACCEPTANCE)
    out = np.load(folder / "draws.npz")
    scales, costs = np.dstack([out[name] for name in SCALES]), (out["seconds"], out["compiling"])
    return Chains(scales, out["beta"], out["u"], *map(float, costs), out["divergent"].sum())


def write_data(folder: Path, data: Data, graph: Graph) -> None:
    """The sufficient statistics that spatial.stan describes, for NumPy and for R."""
    columns, terms = np.hstack([data.x, data.y]), data.x.shape[1]
    means = data.subject_means(columns)
    arrays = {
        "subjects": len(means),
        "visits": data.counts[0],
        "regions": data.y.shape[1],
        "terms": terms,
        "mean_x": means[:, :terms],
        "mean_y": means[:, terms:],
        "between": np.linalg.qr(means, mode="r"),
        "within": np.linalg.qr(columns - np.repeat(means, data.counts, axis=0), mode="r"),
        **graph._asdict(),
    }
    np.savez(folder / "data.npz", **arrays)
    with (folder / "data.R").open("w") as file:
        for name, array in arrays.items():
            numbers = f"c({', '.join(map(repr, np.ravel(array, 'F').tolist()))})"
            value = (
                f"structure({numbers}, .Dim = c{np.shape(array)})"
                if np.ndim(array) > 1
                else numbers
            )
            print(name, "<-", value, file=file)


def diagnose(measure: Callable, draws: np.ndarray) -> np.ndarray:
    return measure(arviz.convert_to_dataset(draws))["x"].to_numpy()


def converged(chains: Chains) -> bool:
    """By the rule to which our own NUTS is held. The maps, which are many, are checked last."""
    return (
        chains.divergences <= 0.005 * chains.scales[..., 0].size
        and diagnose(arviz.rhat, chains.scales).max() < 1.01
        and all(
            diagnose(arviz.ess, draws).min() >= 100 and diagnose(arviz.rhat, draws).max() < 1.05
            for draws in chains[:3]
        )
    )


def shortest_chains(peer: Callable, folder: Path) -> Iterator[tuple[str, int, bool, Chains]]:
    """Each form's last run. The non-centred form is given up once it is behind the centred one."""
    to_beat = np.inf
    for form in FORMS:
        for draws in LENGTHS:
            chains = peer(folder, form, draws)
            if (done := converged(chains)) or 1.5 * chains.seconds > to_beat:
                break
        if form == "centred" and done:
            to_beat = chains.seconds
        yield form, draws, done, chains


def has_rstan() -> bool:
    probe = ["Rscript", "-e", "quit(status = !nzchar(system.file(package = 'rstan')))"]
    return bool(shutil.which("Rscript")) and not subprocess.run(probe, check=False).returncode


def main() -> None:
    peers = {"stan": by_stan, "numpyro": by_numpyro}
    names = sys.argv[1:] or [name for name in peers if name != "stan" or has_rstan()]
    if not sys.argv[1:] and "stan" not in names:
        print("rstan is not installed, so Stan is left out and the headline may be too high.")
    section = study_section()
    replicate = simulate(section["design"], Seeds(0, "benchmark", 0))
    cohort, study = replicate.observed(replicate.reference), section["settings"]
    ours = {
        "Defaults": ("auto", Settings(null_draws=0)),
        "The study's": (
            "auto",
            Settings(null_draws=0, proposals=study["proposals"], points=study["points"]),
        ),
        "NUTS": ("nuts", Settings(null_draws=0)),
    }

    def job(name: str, seed: int = 0) -> Any:
        inference, settings = ours[name]
        model = fit(cohort, Request("spatial", "age + sex", inference, False, seed), settings)
        return model, model.predict(cohort, detect=False)

    def our_seconds(name: str, repeats: int) -> float:
        return sum(timed(job, name, seed)[1].cpu for seed in range(repeats)) / repeats

    rows = []
    for name in ours:
        (model, _), first = timed(job, name)
        seconds, diagnostics = our_seconds(name, 3), model.diagnostics()
        ess = diagnostics.get("ess", diagnostics.get("ess_bulk"))
        rows.append((name, diagnostics["converged"], seconds, max(first.cpu - seconds, 0.0), ess))
    show("normfield", ("Settings", "Converged", "CPU (s)", "Start-up (s)", "Least ESS"), rows)

    (model, prediction), rows = job("Defaults"), []

    def peer_rows(folder: Path) -> Iterator[tuple]:
        write_data(folder, model.state.encoding.encode(cohort), Graph.of(cohort.space))
        for name in names:
            for form, draws, done, chains in shortest_chains(peers[name], folder):
                ess = [diagnose(arviz.ess, block) for block in chains[:3]]
                error = chains.u.std(axis=(0, 1)) / np.sqrt(ess[2])
                gap = (prediction.deviation - chains.u.mean(axis=(0, 1))) / error
                quality = float(min(map(np.min, ess))), float(np.sqrt(np.mean(gap**2)))
                times = our_seconds("Defaults", 10), our_seconds("The study's", 50)
                ratios = (chains.seconds / seconds for seconds in times)
                rows.append((name, form, draws, done, *chains[3:5], *quality, *ratios))
                yield rows[-1]

    header = (
        *("Peer", "Form", "Draws", "Converged", "CPU (s)", "Start-up (s)", "Least ESS"),
        *("Maps' RMS gap (MC errors)", "Over our defaults", "Over the study's settings"),
    )
    with tempfile.TemporaryDirectory() as scratch:
        show("The shortest chains that converge", header, peer_rows(Path(scratch)))
    if finished := [row for row in rows if row[3]]:
        best = min(finished, key=lambda row: row[-2])
        print(
            f"\nHeadline: {best[0]}, {best[1]} form, 2 x ({best[2]} + {best[2]}) draws at "
            f"acceptance {ACCEPTANCE}, takes {best[-2]:.3g} times the CPU of our defaults."
        )


if __name__ == "__main__":
    main()
