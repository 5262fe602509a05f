"""The paper's three models, which differ only in their settings.

With ``true_clusters``, the fit is given the generator's partition in place of its own.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.linalg import subspace_angles

from normfield.evaluate import coverage
from normfield.models import Request
from normfield.models.stgp import FittedSTGP, Settings, fit
from normfield.studies._contract import Row
from normfield.studies.stgp._simulate import Replicate

_EIGENVALUES = 10


def forecast_last_visit(
    data: Replicate, settings: Mapping[str, Any], rng: np.random.Generator
) -> Iterator[Row]:
    """Fit the training subjects, and forecast each test subject's last image from the others."""
    options = dict(settings)
    if options["covariance"] == "generating":
        options["covariance"] = data.design["covariance"]
    request = Request(
        "stgp", data.design["formula"], standardize=False, seed=rng.integers(2**32).item()
    )
    cluster = data.cluster if options.pop("true_clusters", False) else None
    model = fit(data.train, request, Settings(**options), cluster)
    cells, last = model.predict(data.test).cells, data.test.last_rows
    error = (data.test.values - cells["forecast"])[last]
    yield Row("rtmspe", np.sqrt(np.mean(error**2)))
    yield Row("coverage", coverage(error, cells["forecast_sd"][last]))
    mspe = np.mean(error**2, axis=0).reshape(data.design["shape"])
    yield from _pixels("mspe", _plane(mspe, mspe.ndim - 1), "errors")
    if model.local.theta.size:
        from sklearn.metrics import adjusted_rand_score

        yield Row("adjusted_rand", adjusted_rand_score(data.cluster, model.local.partition.cluster))
    if model.components.variances.size and cluster is None:
        yield from _recovery(data, model)


def _recovery(data: Replicate, model: FittedSTGP) -> Iterator[Row]:
    """How near the components are to the truth; and, in the first replicate, their pictures."""
    true, estimated = (
        data.eigenfunctions,
        model.components.at(np.array(data.design["times"], float)),
    )
    angles = subspace_angles(*(psi.reshape(-1, psi.shape[2]) for psi in (true, estimated)))
    yield Row("least_canonical_correlation", np.cos(angles.max()))
    for k, share in enumerate(model.eigenvalues[:_EIGENVALUES] / model.eigenvalues.sum()):
        yield Row("share", share, "eigenvalues", (("component", k + 1),))
    for k in range(min(true.shape[2], estimated.shape[2]) if data.number == 1 else 0):
        own = estimated[..., k] / np.linalg.norm(estimated[..., k])
        own *= np.copysign(1, np.vdot(own, true[..., k]))
        level = np.abs(data.design["eigenfunctions"][k]["direction"])[::-1].argmin()
        for name, psi in (("true", true[0, :, k]), ("estimated", own[0])):
            image = psi.reshape(data.design["shape"])
            plane = _plane(image, image.ndim - 1 - int(level))
            yield from _pixels(name, plane, "eigenfunctions", ("component", k + 1))


def _plane(image: np.ndarray, axis: int) -> np.ndarray:
    """A flat image as it is, or a volume's middle slice across ``axis``."""
    return image.take(image.shape[axis] // 2, axis) if image.ndim == 3 else np.atleast_2d(image)


def _pixels(metric: str, plane: np.ndarray, table: str, *keys: tuple[str, int]) -> Iterator[Row]:
    for (i, j), value in np.ndenumerate(plane):
        yield Row(metric, value, table, (*keys, ("row", i), ("column", j)))


METHODS = {"mean": forecast_last_visit, "fpca": forecast_last_visit, "stgp": forecast_last_visit}
