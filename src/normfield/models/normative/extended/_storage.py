"""A fitted default model as NetCDF groups. These names are those of format 2: never change one.

``posterior`` is for readers. ``setup``, ``margins`` and ``dependence`` are what scoring needs, and
``form`` holds the draws behind ``posterior``. None holds a measurement of any subject.
"""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from normfield._design import Design
from normfield.models.normative._storage import named_variables, read_setup, setup_group
from normfield.models.normative.extended import _describe
from normfield.models.normative.extended._change import Change
from normfield.models.normative.extended._dependence import Dependence, Level
from normfield.models.normative.extended._forecast import Stack
from normfield.models.normative.extended._state import State
from normfield.models.normative.extended._surface import SurfaceDependence
from normfield.models.normative.extended._terms import Terms
from normfield.models.normative.margins import Link, Margins, Parameters, Posterior
from normfield.models.normative.solvers import Basis
from normfield.models.normative.surface import Field
from normfield.space import Space

if TYPE_CHECKING:
    import xarray as xr

_LINK = [field.name for field in fields(Link)]
_CHANGE = ("share", "site_noise", "drift", "drift_time")
_FIELD = ("loadings", "order", "parents", "slopes", "sd")
_SURFACE = ("edges", "noise_share", "scan_spread", "scan_variance", "null")
_OUTLIERS = {"subject": str, "visit": int, "region": str, "robust_z": float, "set_aside": str}


def to_groups(state: State) -> dict[str, "xr.Dataset"]:
    """The groups, by name."""
    import xarray as xr

    terms, margins, dependence = state.terms, state.margins, state.dependence
    setup = setup_group("extended", dependence.space, terms.encoding, state.diagnostics)
    setup.attrs["spread"] = terms.spread.to_json()
    setup.attrs["outliers"] = json.dumps(state.outliers.to_dict("list"))
    posterior = named_variables(_describe.draws(state), ("chain", "draw"))
    if state.draws:
        posterior["beta"] = (("chain", "draw", "term", "region"), _describe.beta_draws(state))
    else:  # draws for every location would take gigabytes
        beta, of_beta = _describe.Centre(state).coefficients
        posterior["beta_mean"] = (("term", "region"), beta.T)
        posterior["beta_sd"] = (("term", "region"), np.sqrt(np.einsum("rii->ir", of_beta)))
    chains, draws = _describe.draws_shape(state)
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), **setup.coords}
    mean, covariance, site_slope, site_covariance = margins.posterior
    of_margins: dict = {f"link_{name}": getattr(margins.link, name) for name in _LINK} | {
        "parameters": mean.region,
        "site": mean.site,
        "covariance": covariance,
        "site_slope": site_slope,
        "site_covariance": site_covariance,
        "own_sd": margins.own_sd,
        "redundancy": margins.redundancy,
        "excess": margins.excess,
        "spread_reach": terms.reach,
    }
    return {
        "posterior": xr.Dataset(posterior, coords | {"term": list(terms.encoding.design.names)}),
        "setup": setup,
        "margins": _group(of_margins),
        "dependence": _group(_of_dependence(dependence)),
        "form": _group(state.draws),
    }


def from_groups(groups: Mapping[str, "xr.Dataset"]) -> State:
    """The inverse of ``to_groups``."""
    attrs, stored = groups["setup"].attrs, _arrays(groups["margins"])
    space, encoding = read_setup(groups["setup"])
    posterior = Posterior(
        Parameters(stored["parameters"], stored["site"]),
        *(stored[name] for name in ("covariance", "site_slope", "site_covariance")),
    )
    link = Link(*(stored[f"link_{name}"] for name in _LINK))
    return State(
        Terms(encoding, Design.from_json(attrs["spread"]), stored["spread_reach"]),
        Margins(link, posterior, stored["own_sd"], stored["redundancy"], float(stored["excess"])),
        _dependence(space, _arrays(groups["dependence"])),
        _arrays(groups["form"]),
        json.loads(attrs["diagnostics"]),
        pd.DataFrame(json.loads(attrs["outliers"])).astype(_OUTLIERS),
    )


def _of_dependence(dependence: Dependence | SurfaceDependence) -> dict:
    if isinstance(dependence, SurfaceDependence):
        arrays = {name: getattr(dependence, name) for name in _SURFACE}
        arrays |= {f"first_{name}": getattr(dependence.first, name) for name in _FIELD}
        if dependence.later is not dependence.first:
            arrays |= {f"later_{name}": getattr(dependence.later, name) for name in _FIELD}
    else:
        arrays = dependence.basis._asdict() | dependence.level._asdict()
        arrays |= {"null": dependence.null, "scan_freedom": dependence.scan_freedom}
    if dependence.change and dependence.stack:
        arrays |= {name: getattr(dependence.change, name) for name in _CHANGE}
        arrays |= dependence.stack._asdict()
    return arrays


def _dependence(space: Space, stored: Mapping[str, np.ndarray]) -> Dependence | SurfaceDependence:
    change = stack = None
    if "share" in stored:
        change = Change(
            stored["share"],
            stored["site_noise"],
            float(stored["drift"]),
            float(stored["drift_time"]),
        )
        stack = Stack._make(stored[name][()] for name in Stack._fields)
    if "first_loadings" in stored:
        first = later = Field(*(stored[f"first_{name}"] for name in _FIELD))
        if "later_loadings" in stored:
            later = Field(*(stored[f"later_{name}"] for name in _FIELD))
        own = {name: stored[name] for name in _SURFACE}
        return SurfaceDependence(space, first=first, later=later, change=change, stack=stack, **own)
    basis, level = (kind._make(stored[name] for name in kind._fields) for kind in (Basis, Level))
    freedom = float(stored["scan_freedom"])
    return Dependence(space, basis, level, change, stack, stored["null"], freedom)  # type: ignore[arg-type]


def _group(arrays: Mapping[str, np.ndarray | float]) -> "xr.Dataset":
    """Each array has axes of its own."""
    import xarray as xr

    return xr.Dataset(
        {name: ([f"{name}_{k}" for k in range(np.ndim(a))], a) for name, a in arrays.items()}
    )


def _arrays(group: "xr.Dataset") -> dict[str, np.ndarray]:
    return {str(name): variable.to_numpy() for name, variable in group.items()}
