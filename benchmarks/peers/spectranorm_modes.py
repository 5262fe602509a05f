"""Fit spectranorm to the surfaces in a folder, and score the new ones: see ../surfaces.py.

Its effort is the default: 20,000 steps of ADVI for each mode, and for each linked pair of modes.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from spectranorm import snm
from spectranorm.utils import gsp

pd.options.future.infer_string = False  # spectranorm takes categories only as NumPy arrays
folder, modes = Path(sys.argv[1]), int(sys.argv[2])
reference, new = (np.load(folder / f"{stem}.npy") for stem in ("reference", "new"))
covariates, of_new = (pd.read_csv(folder / f"{stem}.csv") for stem in ("reference", "new"))
edges, size = np.load(folder / "edges.npy"), reference.shape[1]
graph = sparse.csr_matrix((np.ones(len(edges)), tuple(edges.T)), (size, size))
values, vectors = gsp.compute_symmetric_normalized_laplacian_eigenmodes(graph + graph.T, modes)
basis = gsp.EigenmodeBasis(values[:modes], vectors[:modes].T)
model = snm.SpectralNormativeModel.build_from_dataframe(
    basis,
    "HBR",
    covariates,
    numerical_covariates=["age"],
    categorical_covariates=["sex", "site"],
    batch_covariates=["site"],
    nonlinear_covariates=["age"],
    influencing_mean=["age", "sex", "site"],
    influencing_variance=["age", "sex", "site"],
)
start = time.process_time()
model.fit(basis.encode(reference), covariates, n_jobs=1)
cpu = time.process_time() - start
some = slice(None, None, 20)
query = basis.eigenvectors[some].T
moments = model.predict(query, test_covariates=of_new).predictions
smooth = basis.encode(new) @ query
z = (smooth - moments["mu_estimate"]) / moments["std_estimate"]
terms = pd.get_dummies(of_new).assign(square=of_new["age"] ** 2).to_numpy(float)
left = [
    (y - terms @ np.linalg.lstsq(terms, y, rcond=None)[0]).var() for y in (smooth, new[:, some])
]
np.savez(folder / "result.npz", cpu=cpu, variance=z.var(), kept=left[0] / left[1])
