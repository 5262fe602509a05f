"""The default model on simulated cortical surfaces: cost, calibration and detection.

`python benchmarks/surfaces.py PART ...` runs some of `fsaverage`, `repeated`, `scale`, `pooling`
and `peer`. The last needs spectranorm, in the Python that SPECTRANORM_PYTHON names.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from _shared import BIN, ROOT, run, run_peer, show, timed
from _surfaces import Population, fsaverage5, spheres
from scipy import stats
from sklearn.metrics import average_precision_score, roc_auc_score

from normfield.cohort import Cohort, chunks
from normfield.models.normative.margins import Rows, Through, fit_margins
from normfield.models.normative.surface import adjacency
from normfield.output import read_model
from normfield.readers import write_image

PEOPLE, PATIENTS = 1000, 40
# The radius in spacings of the mesh, whether the edge is sharp, and the depth in SDs.
PATCHES = ((3, True, 2.0), (8, True, 1.5), (3, False, 3.0), (8, False, 2.0))
MODES = 16
PEER = Path(os.environ.get("SPECTRANORM_PYTHON", ROOT / ".venv-spectranorm" / "bin" / "python"))


def write(population: Population, cohort: Cohort, folder: Path) -> list[object]:
    """Write a cohort as FreeSurfer's files, and return the arguments that read it."""
    stems = [f"{who}_{visit}" for who, visit in zip(cohort.subject, cohort.visit, strict=True)]
    files = [
        write_image(values, cohort.space, stem, folder.joinpath)
        for stem, values in zip(stems, cohort.values, strict=True)
    ]
    table = cohort.covariates.assign(subject=cohort.subject, time=cohort.time)
    table[["lh", "rh"]] = files
    table.to_csv(folder / "visits.csv", index=False)
    for side, mesh in zip(("lh", "rh"), population.meshes, strict=True):
        nib.freesurfer.write_geometry(folder / f"{side}.pial", mesh.points, mesh.triangles)
    meshes = f"{folder / 'lh.pial'}+{folder / 'rh.pial'}"
    return [folder / "visits.csv", "--images", "lh+rh", "--coords", meshes, "--site", "site"]


def fitted(population: Population, people: int, visits: int = 1):
    """The model that the command fits, and a row on what that cost."""
    with tempfile.TemporaryDirectory() as name:
        reading = write(population, population.cohort(people, 1, visits), Path(name))
        cost = run(BIN / "normfield", "fit", *reading, "--out", path := Path(name) / "model.nc")
        model = read_model(path).fitted
        size, converged = path.stat().st_size / 1e6, model.diagnostics()["converged"]
    return model, (people, visits, len(population.space), cost.cpu, cost.memory, size, converged)


def show_costs(rows) -> None:
    header = ("people", "visits", "vertices", "CPU s", "peak GB", "file MB", "converged")
    show("normfield fit, from files to a file", header, rows)


def scored(model, cohort: Cohort) -> dict[str, np.ndarray]:
    parts = []
    for part in map(cohort.take, chunks(cohort)):
        prediction = model.predict(part)
        arrays = prediction.scores(part.values) | prediction.maps | prediction.subjects
        names = {"z_population", "z_change", "p_abnormal", "p_value"} & set(arrays)
        parts.append({name: arrays[name].astype(np.float32) for name in names})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def calibration(label: str, model, cohort: Cohort) -> tuple:
    """A row on new, healthy people."""
    scores, cost = timed(scored, model, cohort)
    z, p, age = scores["z_population"], scores["p_value"], cohort.covariates["age"]
    bands = np.digitize(age, np.quantile(age, [0.2, 0.4, 0.6, 0.8]))
    groups = [z[own == k].var() for own in (bands, cohort.site) for k in np.unique(own)]
    alarms = (p < 0.05).mean()
    return (
        f"{label}, {len(p)} people",
        f"{z.var():.3f}",
        f"{min(groups):.2f} to {max(groups):.2f}",
        f"{z.var(axis=0).min():.2f} to {z.var(axis=0).max():.2f}",
        f"{stats.skew(z[:, ::10], axis=None):.2f}",
        f"{(np.abs(z) > 3.29).mean():.2%}",
        f"{np.nanvar(scores['z_change']):.3f}" if cohort.visit.max() > 1 else "",
        f"{alarms:.1%} ({np.sqrt(alarms * (1 - alarms) / len(p)):.1%})",
        cost.cpu / len(cohort),
    )


def show_calibration(rows) -> None:
    header = ("who", "variance of z", "by age and site", "by vertex", "skewness", "beyond 3.29")
    show("Held out", (*header, "variance of z_change", "p < 0.05 (SE)", "CPU s a visit"), rows)


def detection(population: Population, model):
    """A row for each kind of patch. A vertex is abnormal where the patch has half of its depth."""
    for radius, sharp, depth in PATCHES:
        patch = population.patches(PATIENTS, radius, sharp=sharp, seed=3)
        scores = scored(model, population.cohort(PATIENTS, 4, shift=-depth * patch))
        truth, maps = patch.ravel() >= 0.5, (scores["p_abnormal"], np.abs(scores["z_population"]))
        yield (
            f"{'disc' if sharp else 'bump'} of {truth.sum() / PATIENTS:.0f} vertices, {depth} SD",
            *(f(truth, a.ravel()) for f in (roc_auc_score, average_precision_score) for a in maps),
            f"{(scores['p_value'] < 0.05).mean():.0%}",
        )


def fsaverage() -> None:
    population = Population(fsaverage5())
    model, cost = fitted(population, PEOPLE)
    show_costs([cost])
    print(f"\nSet aside as gross: {len(model.tables()['outliers'])}.")
    adapted = model.adapt(population.cohort(30, 5, sites=("new",)), 0)
    show_calibration(
        [
            calibration("fitted sites", model, population.cohort(PEOPLE, 2)),
            calibration("adapted from 30", adapted, population.cohort(200, 6, sites=("new",))),
        ]
    )
    header = ("patch", "AUC, p_abnormal", "AUC, z", "AP, p_abnormal", "AP, z", "p < 0.05")
    show("Planted patches", header, detection(population, model))


def repeated() -> None:
    population = Population(fsaverage5())
    model, cost = fitted(population, PEOPLE, visits=2)
    show_costs([cost])
    show_calibration([calibration("two visits", model, population.cohort(300, 2, visits=2))])


def scale() -> None:
    show_costs(fitted(Population(spheres(size)), 50)[1] for size in (12_500, 50_000, 200_000))


def pooling() -> None:
    """How well the margins alone predict new people, with and without their neighbours."""
    population, table = Population(fsaverage5()), []
    graph = adjacency(population.space.edges, len(population.space))

    def rows(cohort: Cohort) -> Rows:
        age, each = (cohort.covariates["age"].to_numpy() - 50) / 17, np.arange(len(cohort))
        x = np.column_stack([age**0, age, age**2 - 1, (cohort.covariates["sex"] == "M") - 0.5])
        return Rows(x, x, 0 * each, each)

    new = population.cohort(200, 2, sites=("A",))
    for people in (50, 200):
        reference = population.cohort(people, 1, sites=("A",))
        fits = (fit_margins(reference.values, rows(reference), graph=g) for g in (None, graph))
        densities = [Through(f.margins.cells(rows(new))).log_density(new.values) for f in fits]
        gain = (densities[1] - densities[0]).mean(axis=1)
        table.append(
            (people, *(f"{d.mean():.4f}" for d in densities), gain.mean(), stats.sem(gain))
        )
    header = ("people", "without neighbours", "with", "gain", "SE")
    show("Held-out log density of a cell", header, table)


def peer() -> None:
    """spectranorm models a surface's smoothest modes, and is judged on the surface of those."""
    if not PEER.exists():
        print(f"\nspectranorm is left out, as there is no {PEER}.")
        return
    population = Population(fsaverage5())
    both = [population.cohort(PEOPLE, seed) for seed in (1, 2)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for stem, cohort in zip(("reference", "new"), both, strict=True):
            np.save(folder / f"{stem}.npy", cohort.values)
            cohort.covariates.to_csv(folder / f"{stem}.csv", index=False)
        np.save(folder / "edges.npy", population.space.edges)
        run_peer(PEER, "spectranorm_modes.py", folder, MODES)
        result = dict(np.load(folder / "result.npz"))
    header = ("modes", "CPU s of the fit", "a mode", "variance of z", "share of variance kept")
    row = MODES, float(result["cpu"]), float(result["cpu"]) / MODES
    show("spectranorm", header, [(*row, float(result["variance"]), float(result["kept"]))])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fsaverage, repeated, scale, pooling, peer)}
    if len(sys.argv) == 2:
        parts[sys.argv[1]]()
    else:  # a process each, as a command's peak memory is never below that of what started it
        for part in sys.argv[1:] or parts:
            subprocess.run([sys.executable, __file__, part], check=True)
