"""Time and memory of `--model stgp`, at its defaults, as the number of voxels grows.

    python benchmarks/stgp.py [--voxels N...] [--irregular]

Each size runs in a process of its own: 80 subjects x 3 visits are fitted, and 10 more are scored.
With --irregular no two subjects share their visit times. Nothing is compiled.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from _shared import show, timed
from scipy.ndimage import gaussian_filter

from normfield._process import one_blas_thread
from normfield.cohort import Cohort
from normfield.evaluate._metrics import coverage
from normfield.generators._stgp import lattice
from normfield.models._contract import Request
from normfield.models.stgp._fit import fit
from normfield.models.stgp._settings import Settings

TRAIN, TEST, MONTHS = 80, 10, np.array([0.0, 6.0, 12.0])


def smooth_field(shape: tuple[int, ...], width: float, rng: np.random.Generator) -> np.ndarray:
    field = gaussian_filter(rng.standard_normal(shape), width, mode="wrap").ravel()
    return field / field.std()


def simulate(voxels: int, irregular: bool) -> Cohort:
    """Six broad patterns that drift, a lasting local trait, and each scan's own smooth noise."""
    rng, side = np.random.default_rng(0), round(voxels ** (1 / 3))
    shape = (side, side, -(-voxels // side**2))
    patterns = np.array([smooth_field(shape, 4, rng) / (k + 1) for k in range(6)])
    times = MONTHS + irregular * rng.uniform(-2, 2, (TRAIN + TEST, len(MONTHS)))
    values = np.empty((*times.shape, np.prod(shape)))
    for own, schedule in zip(values, times, strict=True):
        broad, trait = rng.standard_normal(len(patterns)) @ patterns, smooth_field(shape, 1, rng)
        for image, month in zip(own, schedule, strict=True):
            scan = 0.3 * smooth_field(shape, 1, rng) + 0.1 * rng.standard_normal(len(image))
            image[:] = 10 - month / 24 + (1 + month / 24) * broad + 0.5 * trait + scan
    subject = np.repeat([f"s{i:03d}" for i in range(len(times))], len(MONTHS))
    space, covariates = (
        lattice(shape).take(np.arange(voxels)),
        pd.DataFrame(index=range(times.size)),
    )
    return Cohort(
        values.reshape(times.size, -1)[:, :voxels], subject, times.ravel(), covariates, space
    )


@one_blas_thread()
def measure(voxels: int, irregular: bool) -> tuple:
    cohort, split = simulate(voxels, irregular), TRAIN * len(MONTHS)
    train, test = cohort.take(slice(split)), cohort.take(slice(split, None))
    model, fitting = timed(fit, train, Request("stgp"), Settings())
    prediction, scoring = timed(model.predict, test)
    cells, last = prediction.cells, test.is_last
    error = (test.values - cells["forecast"])[last]
    ratio = error.std() / (test.values - cells["expected"])[last].std()
    covered = coverage(error, cells["forecast_sd"][last])
    costs = (fitting.wall, fitting.cpu, 1000 * fitting.cpu / voxels, scoring.cpu, scoring.memory)
    return (f"{voxels:,}", model.facts["clusters"], *costs, ratio, covered)


def apart(voxels: int, irregular: bool) -> tuple:
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(measure, voxels, irregular).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--voxels", type=int, nargs="+", default=[25_000, 50_000, 100_000])
    parser.add_argument("--irregular", action="store_true")
    arguments = parser.parse_args()
    costs = ["Fit, wall s", "Fit, CPU s", "CPU ms a voxel", "Score 10, CPU s", "Peak GB"]
    show(
        "STGP: 80 subjects x 3 visits",
        ["Voxels", "Clusters", *costs, "Error over the mean's", "Coverage"],
        (apart(voxels, arguments.irregular) for voxels in arguments.voxels),
    )


if __name__ == "__main__":
    main()
