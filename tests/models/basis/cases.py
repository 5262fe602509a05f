"""Small images with a known basis."""

import nibabel as nib
import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.models._contract import Request
from normfield.models.basis._fit import fit
from normfield.models.basis._settings import Settings
from normfield.space import Grid, Space

SHAPE = (12, 10, 4)
AFFINE = np.diag([2.0, 2.0, 2.0, 1.0])


def box(shape=SHAPE):
    voxels = np.indices(shape).reshape(3, -1).T
    names = tuple(f"voxel_{i}_{j}_{k}" for i, j, k in voxels)
    return Space(names, coords=2.0 * voxels, grid=Grid(shape, np.arange(len(voxels)), AFFINE))


def blobs(space, width=3.0):
    """(locations, 6) Overlapping Gaussians with a peak of 1."""
    centres = np.array([(x, y, 2.0) for x in (4, 12, 20) for y in (4, 14)])
    return np.exp(-((space.coords[:, None] - centres) ** 2).sum(axis=2) / (2 * width**2))


def planted(subjects=40, shift=0.0, noise=0.3, seed=0):
    """A cohort, its basis and its weights. The group 'patient' has its first weight shifted."""
    rng, space = np.random.default_rng(seed), box()
    phi, patient = blobs(space), np.arange(subjects) % 2 == 1
    weights = rng.standard_normal((subjects, 6)) * [1, 6, 4, 2.5, 1.5, 0.5]
    weights[:, 0] += shift * patient
    values = weights @ phi.T + noise * rng.standard_normal((subjects, len(space)))
    covariates = pd.DataFrame(
        {"age": rng.uniform(20, 80, subjects), "group": np.where(patient, "patient", "control")}
    )
    ids = np.array([f"s{n:03d}" for n in range(subjects)])
    return Cohort(values, ids, np.zeros(subjects), covariates, space), phi, weights


def fitted(cohort, standardize=True, **options):
    return fit(cohort, Request("basis", standardize=standardize), Settings(**options))


def resting(networks, rng, runs=4, volumes=150, common=1.0, noise=0.5):
    for _ in range(runs):
        courses = rng.standard_normal((networks.shape[1], volumes))
        white = rng.standard_normal((len(networks), volumes))
        yield 100 + common * rng.standard_normal(volumes) + networks @ courses + noise * white


def save(values, path, shape=SHAPE):
    nib.save(nib.Nifti1Image(values.reshape(shape + values.shape[1:]).astype("f4"), AFFINE), path)
    return str(path)
