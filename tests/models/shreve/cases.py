"""Small cohorts, and dense Gaussian computations to hold the fast ones against."""

import numpy as np

from normfield.generators._shreve import draw_truth, measure
from normfield.inference._matern import unit_distances
from normfield.models.shreve._chain import Chain
from normfield.models.shreve._hierarchy import Hierarchy
from normfield.models.shreve._priors import PAPER
from normfield.models.shreve._series import Series
from normfield.models.shreve._settings import Settings

DESIGN = {
    "subjects": 5,
    "grid": 2,
    "visits": {"fewest": 4, "most": 8, "mean": 6},
    "interval": [0.4, 0.6],
    "missing": 0.0,
    "held_out": 0,
    "smoothness": 0.5,
    "mean": [70, -0.3, 0.25],
    "population": {"sd": [14, 0.3, 0.35], "lengthscale": [0.5, 0.4, 0.7], "correlation": [0, 0, 0]},
    "subject": {
        "sd": [16, 0.9, 0.45],
        "lengthscale": [0.8, 0.6, 0.3],
        "correlation": [-0.15, 0.15, -0.25],
    },
    "visit": {"sd": 1.4, "lengthscale": 0.5},
}
RAGGED = {"visits": {"fewest": 1, "most": 5, "mean": 2.5}, "missing": 0.2, "subjects": 8}


def simulated(seed=0, **design):
    rng = np.random.default_rng(seed)
    truth = draw_truth(DESIGN | design, rng)
    return truth, measure(truth, DESIGN | design, rng)


def chain_for(cohort, priors=PAPER, **options):
    hierarchy = Hierarchy.of(unit_distances(cohort.space.coords), priors, Settings(**options))
    return Chain(hierarchy, Series.of(cohort), np.random.default_rng(0))


def dense(time, lines, errors):
    """The design of one subject's cells, visit by visit, and their covariance."""
    design = np.kron(np.column_stack([np.ones(len(time)), time]), np.eye(len(errors)))
    return design, design @ lines @ design.T + np.kron(np.eye(len(time)), errors)


def by_location(covariance):
    """(2, 2, K) from (2 K, 2 K)."""
    k = len(covariance) // 2
    return np.einsum("akbk->abk", covariance.reshape(2, k, 2, k))
