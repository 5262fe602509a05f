"""The model as named arrays. Released files must stay readable: add names, and change none."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from normfield._design import Design
from normfield.models.stgp._calibration import KNOTS, Calibration, Dispersion
from normfield.models.stgp._components import Components
from normfield.models.stgp._estimates import Estimates
from normfield.models.stgp._kernels import KERNELS
from normfield.models.stgp._local import LocalCovariance, Partition
from normfield.models.stgp._mean import MeanBasis


def to_groups(model: Estimates) -> dict[str, xr.Dataset]:
    """``posterior`` has one draw, the estimates. ``location`` runs over modelled locations."""
    local, division, basis = model.local, model.local.partition, model.basis
    names = [parameter.name for parameter in KERNELS[local.kernel].parameters]
    draw = ("chain", "draw")
    posterior = {
        "score_variance": ((*draw, "component"), model.components.variances[None, None]),
        "forecast_scale": (draw, [[model.calibration.scale]]),
        **{
            name: ((*draw, "cluster"), local.theta[None, None, :, k])
            for k, name in enumerate(names)
        },
    }
    mean = {
        "coefficients": (("column", "location"), model.coefficients),
        "column_name": ("column", np.array(basis.names, dtype=object)),
        "spline_span": ("end", basis.span),
    }
    components = {
        "time": ("time", model.components.grid),
        "eigenfunctions": (("time", "location", "component"), model.components.functions),
        "eigenvalues": ("rank", model.eigenvalues),
    }
    partition = {
        "region_name": ("region", np.array(model.names, dtype=object)),
        "modelled": ("region", model.modelled.astype(np.int8)),
        "coords": (("location", "axis"), division.coords),
        "edges": (("edge", "end"), division.edges),
        "weights": ("edge", division.weights),
        "cluster_of": ("location", division.cluster),
        "block_of": ("location", division.block),
        "sd": ("location", local.sd),
        **{f"{name}_error": ("cluster", model.theta_error[:, k]) for k, name in enumerate(names)},
    }
    spline = {"design": basis.design.to_json(), "smooth": basis.smooth or "", "knots": basis.knots}
    return _calibration_group(model.calibration) | {
        "posterior": xr.Dataset(posterior, attrs={"diagnostics": json.dumps(model.facts)}),
        "mean": xr.Dataset(mean, attrs=spline),
        "components": xr.Dataset(components, attrs={"elapsed": int(model.elapsed)}),
        "partition": xr.Dataset(partition, attrs={"covariance": local.kernel}),
        "mixtures": xr.Dataset({name: ("tried", c.to_numpy()) for name, c in model.search.items()}),
    }


def fields(groups: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """The fields of the ``Estimates`` that gave ``groups``."""
    posterior, mean, components, partition, mixtures = (
        {str(name): variable.to_numpy() for name, variable in groups[group].variables.items()}
        for group in ("posterior", "mean", "components", "partition", "mixtures")
    )
    spline, kernel = groups["mean"].attrs, groups["partition"].attrs["covariance"]
    division = Partition(
        *(partition[k] for k in ("coords", "edges", "weights", "cluster_of", "block_of"))
    )
    names = [parameter.name for parameter in KERNELS[kernel].parameters]

    def by_cluster(columns: list[np.ndarray]) -> np.ndarray:
        return np.reshape(columns, (len(names), division.cluster.max() + 1)).T

    return {
        "names": tuple(partition["region_name"].tolist()),
        "modelled": partition["modelled"].astype(bool),
        "elapsed": bool(groups["components"].attrs["elapsed"]),
        "basis": MeanBasis(
            Design.from_json(spline["design"]),
            spline["smooth"] or None,
            mean["spline_span"],
            int(spline["knots"]),
        ),
        "coefficients": mean["coefficients"],
        "components": Components(
            components["time"], components["eigenfunctions"], posterior["score_variance"][0, 0]
        ),
        "local": LocalCovariance(
            division, kernel, by_cluster([posterior[n] for n in names]), partition["sd"]
        ),
        "calibration": _calibration(posterior["forecast_scale"].item(), groups.get("calibration")),
        "eigenvalues": components["eigenvalues"],
        "theta_error": by_cluster([partition[f"{name}_error"] for name in names]),
        "search": pd.DataFrame(mixtures),
        "facts": json.loads(groups["posterior"].attrs["diagnostics"]),
    }


def _calibration_group(calibration: Calibration) -> dict[str, xr.Dataset]:
    """No group if the calibration is a scale alone, as in every file of format 1."""
    if (dispersion := calibration.dispersion) is None:
        return {}
    arrays = {
        "own_mean_weights": ("history", list(calibration.own_mean_weights)),
        "log_variance": ("knot", dispersion.log_variance),
        "subject_prior_visits": dispersion.subject_prior_visits,
        "location_prior_visits": dispersion.location_prior_visits,
    }
    return {"calibration": xr.Dataset(arrays, {"knot": KNOTS})}


def _calibration(scale: float, group: xr.Dataset | None) -> Calibration:
    if group is None:
        return Calibration(scale)
    priors = (float(group[f"{level}_prior_visits"]) for level in ("subject", "location"))
    dispersion = Dispersion(group["log_variance"].to_numpy(), *priors)
    first, many = group["own_mean_weights"].to_numpy().tolist()
    return Calibration(scale, (first, many), dispersion)
