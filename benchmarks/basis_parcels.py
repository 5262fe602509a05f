"""Does ICP find parcels that are known? It is given resting series of the study's region.

    python benchmarks/basis_parcels.py [REPLICATES]

The region is cut into compact parcels of about equal size. Each has its own time course, beside
the study's common signal and smooth noise. ICP runs at the true order.
"""

import sys
from dataclasses import replace

import numpy as np
from _shared import config, show
from sklearn.cluster import KMeans

from normfield._process import one_blas_thread
from normfield.generators import phantom, resting
from normfield.models.basis import Settings, build
from normfield.space import Space

COUNTS, SERIES = (2, 3, 4, 6, 8, 16, 30), 4


def planted_parcels(space: Space, count: int, rng: np.random.Generator) -> np.ndarray:
    """(locations, count) Indicators of parcels that tile the space."""
    means = KMeans(count, n_init=1, random_state=int(rng.integers(2**31)))
    return np.eye(count)[means.fit_predict(space.coords)]


def best_dice(parcels: np.ndarray, memberships: np.ndarray) -> np.ndarray:
    """(parcels,) Each parcel's highest Dice overlap with a membership map, cut at one half."""
    members = memberships > 0.5
    sizes = parcels.sum(axis=0)[:, None] + members.sum(axis=0)
    return (2 * parcels.T @ members / sizes).max(axis=1)


def recovery(count: int, rng: np.random.Generator) -> np.ndarray:
    design = config()["basis"]["design"]
    truth = phantom(design, rng)
    parcels = planted_parcels(truth.space, count, rng)
    series = resting(replace(truth, networks=parcels), design["rest"] | {"series": SERIES}, rng)
    basis = build(truth.space, Settings(series=list(series), order=count), rng)
    return best_dice(parcels, basis.phi[:, basis.level == count])


@one_blas_thread()
def main(replicates: int = 3) -> None:
    rng = np.random.default_rng(0)
    dice = {count: np.array([recovery(count, rng) for _ in range(replicates)]) for count in COUNTS}
    rows = [(count, float(d.mean()), float(d.min())) for count, d in dice.items()]
    show(
        f"ICP on planted parcels, {replicates} replicates", ("Parcels", "Mean Dice", "Least"), rows
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
