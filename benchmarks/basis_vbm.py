"""Held-out explained variance against model order, on ten AOMIC grey-matter maps.

    python benchmarks/basis_vbm.py [SPLITS]

The maps are in aomic_vbm, under NORMFIELD_DATA. The region is the 5,000 voxels of the mask that
lie nearest the left and right striatum.
"""

import sys

import numpy as np
import pandas as pd
from _shared import DATA, show, timed

from normfield._process import one_blas_thread
from normfield.cohort import Cohort
from normfield.models._contract import Request
from normfield.models.basis._fit import fit
from normfield.models.basis._settings import Settings
from normfield.readers._images import read_images

VOXELS, STRIATUM = 5000, (20, 6, 2)
CHOICES = {
    "the defaults": {"fractions": (0.02, 0.1, 0.2, 0.5)},
    "without the hyperprior": {"fractions": (0.02, 0.1), "hyperprior": False},
}


@one_blas_thread()
def main(splits=5):
    folder = DATA / "aomic_vbm"
    if not folder.is_dir():
        print(f"Skipped: there is no {folder}. Set NORMFIELD_DATA.")
        return
    paths = sorted(folder.glob("sub-*.nii.gz"))
    values, space = read_images(paths, folder / "GM226_mask.nii.gz")
    folded = np.column_stack([np.abs(space.coords[:, 0]), space.coords[:, 1:]])
    region = np.sort(np.argsort(np.linalg.norm(folded - STRIATUM, axis=1), kind="stable")[:VOXELS])
    ids, none = np.array([path.name for path in paths]), pd.DataFrame(index=range(len(paths)))
    cohort = Cohort(values[:, region], ids, np.zeros(len(ids)), none, space.take(region))

    for name, choices in CHOICES.items():
        model, cost = timed(fit, cohort, Request("basis"), Settings(splits=splits, **choices))
        orders = model.tables()["orders"]
        table = orders.pivot(index="order", columns="fraction", values="explained_variance")
        table.columns = [f"trained on {f:.0%}" if f < 1 else "in-sample" for f in table.columns]
        title = f"Bisquare basis, {name}, {splits} splits: {cost.cpu:.0f} s CPU"
        show(title, ["order", *table], table.round(3).itertuples())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
