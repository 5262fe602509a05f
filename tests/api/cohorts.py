"""Small simulated tables, and quick settings for each model, for the tests of the user's path."""

import nibabel as nib
import numpy as np
import pandas as pd

from normfield.models._registry import PACKAGES

MODELS = list(PACKAGES)
REGIONS = [f"r{k:02d}" for k in range(16)]
GRID = np.indices((4, 4)).reshape(2, -1).T
READING = {"subject": "id", "time": "age", "regions": "r??"}
NORMATIVE = {"null_draws": 50, "proposals": 128, "points": 4}
QUICK = {
    "shreve": {"chains": 1, "warmup": 10, "draws": 10},
    "stgp": {"clusters": 1, "covariance": "independent", "folds": 2, "components": 2},
}


def table(subjects=30, visits=3, sites=("A", "B"), seed=0):
    """Sixteen regions on a grid; every third subject is a patient."""
    rng = np.random.default_rng(seed)
    owner = np.repeat(np.arange(subjects), visits)
    age = rng.uniform(60, 80, subjects)[owner] + np.tile(np.arange(visits), subjects)
    site = np.arange(subjects)[owner] % len(sites)
    near = np.exp(-np.linalg.norm(GRID[:, None] - GRID, axis=-1) / 2)
    lasting = rng.multivariate_normal(np.zeros(16), 0.04 * near, subjects, method="cholesky")
    values = 3 - 0.01 * age[:, None] + lasting[owner] + 0.1 * site[:, None]
    values += rng.normal(0, 0.08, values.shape)
    visits = {
        "id": [f"s{k:03d}" for k in owner],
        "age": age,
        "sex": rng.permutation(np.resize(["F", "M"], subjects))[owner],
        "group": np.where(owner % 3 == 2, "patient", "control"),
        "scanner": np.array(sites)[site],
    }
    return pd.DataFrame(visits | dict(zip(REGIONS, values.T, strict=True)))


def write_space(folder):
    """Write the grid's edges and coordinates; return their reading options."""
    a, b = np.nonzero(np.triu(np.abs(GRID[:, None] - GRID).sum(axis=-1) == 1))
    names = np.array(REGIONS)
    pd.DataFrame({"a": names[a], "b": names[b]}).to_csv(folder / "edges.csv", index=False)
    coords = pd.DataFrame({"region": names, "x": GRID[:, 0], "y": GRID[:, 1]})
    coords.to_csv(folder / "coords.csv", index=False)
    return {"graph": folder / "edges.csv", "coords": folder / "coords.csv"}


def write_images(frame, folder):
    """Write each visit as a 4 x 4 x 2 volume whose mask is its first slice; return the table."""
    affine = np.diag([2.0, 2.0, 3.0, 1.0])
    volume = np.zeros((4, 4, 2))
    volume[..., 0] = 1
    nib.save(nib.Nifti1Image(volume, affine), folder / "mask.nii")
    paths = [f"scan{k}.nii" for k in range(len(frame))]
    for path, values in zip(paths, frame[REGIONS].to_numpy(), strict=True):
        volume[..., 0] = values.reshape(4, 4)
        nib.save(nib.Nifti1Image(volume, affine), folder / path)
    frame.drop(columns=REGIONS).assign(path=paths).to_csv(folder / "scans.csv", index=False)
    return folder / "scans.csv"


def as_scored_by(fixture, path, folder):
    """The table at ``path``, in the form that suits a stored model."""
    if fixture.endswith("-images"):
        return write_images(pd.read_csv(path), folder)
    return pd.read_csv(path).assign(scanner="C") if fixture.endswith("-adapted") else path


def choices(model):
    """The keywords of ``fit`` that suit a model."""
    if PACKAGES[model] == "normative":
        return {"model": model, "options": NORMATIVE, "formula": "age + sex"}
    return {"model": model, "options": QUICK.get(model, {})}
