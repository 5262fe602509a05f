"""The basis model at the paper's size, beside scikit-learn's ARDRegression on each subject.

    python benchmarks/basis_speed.py [SUBJECTS_FOR_THE_PEER]

The peer's cost is the same for each subject, so by default it runs on 3 and is scaled to all.
Nothing here is compiled, and both sides use one thread.
"""

import sys

import numpy as np
import pandas as pd
from _shared import config, show, timed
from sklearn.linear_model import ARDRegression

from normfield._process import one_blas_thread
from normfield.generators._basis import images, phantom, resting
from normfield.models.basis._bases import build
from normfield.models.basis._empirical import empirical_bayes
from normfield.models.basis._gibbs import Prior, gibbs
from normfield.models.basis._linear import Moments
from normfield.models.basis._settings import Settings

VOXELS, SUBJECTS = 4622, 100


def problem(rng):
    """The study's ICP basis of 464 functions, and standardised healthy images."""
    design = config()["basis"]["design"]
    truth = phantom(design, rng)
    settings = Settings(series=list(resting(truth, design["rest"], rng)), smooth=8, constant=False)
    phi = build(truth.space, settings, rng).phi[:VOXELS]
    y = images(truth, design, {"hc": {"subjects": SUBJECTS}}, rng).values[:, :VOXELS]
    return phi, (y - y.mean()) / y.std()


@one_blas_thread()
def main(sample=3):
    rng = np.random.default_rng(0)
    phi, y = problem(rng)

    def peer():
        fits = [ARDRegression(fit_intercept=False).fit(phi, image) for image in y[:sample]]
        return np.column_stack([fit.coef_ for fit in fits])

    def empirical():
        fit = empirical_bayes(Moments.of(phi, y), Settings.iterations, hyperprior=True)
        assert fit.facts["converged"]
        return fit.weights

    def full():
        return gibbs(Moments.of(phi, y), Prior(), rng, chains=1, warmup=200, draws=1000).weights

    rows = []
    for name, run, times in [
        ("Empirical Bayes", empirical, 1),
        ("Gibbs, 1,200 draws", full, 1),
        (f"ARDRegression, scaled from {sample} subjects", peer, SUBJECTS / sample),
    ]:
        weights, cost = timed(run)
        explained = Moments.of(phi, y[:sample]).explained(weights[:, :sample]).mean()
        rows.append((name, cost.wall * times, cost.cpu * times, cost.memory, explained))
    columns = ["method", "wall (s)", "CPU (s)", "peak so far (GB)", "explained variance"]
    table = pd.DataFrame(rows, columns=columns)
    table["peer's CPU / this"] = table["CPU (s)"].iloc[-1] / table["CPU (s)"]
    title = f"{phi.shape[0]} voxels, {phi.shape[1]} functions, {len(y)} subjects"
    show(title, list(table), table.itertuples(index=False))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
