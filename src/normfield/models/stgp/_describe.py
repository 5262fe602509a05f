"""A fitted model as tidy tables."""

import numpy as np
import pandas as pd
from scipy.special import chdtri

from normfield.evaluate import Z95
from normfield.models.stgp._estimates import Estimates
from normfield.models.stgp._kernels import KERNELS, Parameter

_MAPPED = 4  # Components whose maps go to the report.


def summary(model: Estimates) -> pd.DataFrame:
    """The score variances, with chi-square intervals, then each cluster's REML estimates."""
    n = model.facts["subjects"]
    factors = np.array([1, np.sqrt(2 / n), n / chdtri(n, 0.025), n / chdtri(n, 0.975)])
    rows = [
        (f"score_variance[{k + 1}]", *(variance * factors))
        for k, variance in enumerate(model.components.variances)
    ]
    rows.append(("forecast_scale", model.calibration.scale, np.nan, np.nan, np.nan))
    for column, parameter in enumerate(KERNELS[model.local.kernel].parameters):
        pairs = zip(model.local.theta[:, column], model.theta_error[:, column], strict=True)
        rows += [
            (f"{parameter.name}[{k + 1}]", value, error, *_interval(parameter, value, error))
            for k, (value, error) in enumerate(pairs)
        ]
    rows += [(*pair, np.nan, np.nan, np.nan) for pair in model.calibration.described().items()]
    return pd.DataFrame(rows, columns=["parameter", "mean", "sd", "q025", "q975"])


def tables(model: Estimates) -> dict[str, pd.DataFrame]:
    """``eigenvalues``, ``fields`` (a row a location), ``clusters`` and ``mixtures``."""
    local, functions = model.local, model.components.functions
    rank = np.arange(len(model.eigenvalues)) + 1
    share = model.eigenvalues / model.eigenvalues.sum()
    maps = {"cluster": local.partition.cluster + 1.0, "local_sd": local.sd}
    for k, variance in enumerate(model.components.variances[:_MAPPED]):
        for end, when in ((0, "first"), (-1, "last")):
            maps[f"component_{k + 1}_{when}"] = functions[end, :, k] * np.sqrt(variance)
    sizes = np.bincount(local.partition.cluster)
    names = [parameter.name for parameter in KERNELS[local.kernel].parameters]
    clusters = {
        "cluster": np.arange(len(sizes)) + 1,
        "locations": sizes,
        "sd": np.sqrt(np.bincount(local.partition.cluster, local.sd**2) / sizes),
        **dict(zip(names, local.theta.T, strict=True)),
    }
    return {
        "eigenvalues": pd.DataFrame(
            {"component": rank, "share": share, "kept": rank <= functions.shape[2]}
        ),
        "fields": pd.DataFrame(
            {"region": model.names} | {name: model.at_all_locations(v) for name, v in maps.items()}
        ),
        "clusters": pd.DataFrame(clusters),
        "mixtures": model.search.dropna(),
    }


def _interval(parameter: Parameter, value: float, error: float) -> np.ndarray:
    """A Wald interval: on the log scale for a range, and else cut at the parameter's bounds."""
    reach = Z95 * error * np.array([-1, 1])
    if parameter.unit:
        return value * np.exp(np.clip(reach / value, -30, 30))
    return np.clip(value + reach, parameter.low, parameter.high)
