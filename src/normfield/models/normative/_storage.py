"""A fitted model as NetCDF groups: ``posterior`` for readers, ``points`` and ``setup`` to score.

A file holds each point's named parameters, from which its matrices are built again on opening.
"""

import json
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from normfield._design import Design
from normfield.models.normative._data import Encoding
from normfield.models.normative._describe import in_data_units
from normfield.models.normative._equation import Equation
from normfield.models.normative._model import MODELS, Context, extended_format_1
from normfield.models.normative._settings import Settings
from normfield.models.normative._state import AXES, State
from normfield.models.normative.solvers import Point
from normfield.space import Space

if TYPE_CHECKING:
    import xarray as xr

_DRAWS_WITHOUT_CHAINS = (1, 1000)


def to_groups(state: State) -> dict[str, "xr.Dataset"]:
    """Cross-products are not stored: those of a stratum of one would be that subject's data."""
    import xarray as xr

    encoding = state.encoding
    stacked = {
        k: np.array([p.parameters[k] for p in state.points]) for k in state.points[0].parameters
    }
    own = encoding.regional_columns  # the shared effect is stored as a parameter
    covariance = np.array([point.covariance[:, own][:, :, own] for point in state.points])
    points = named_variables(stacked, ("point",)) | {
        "beta": (("point", "column", "region"), np.array([p.beta[own] for p in state.points])),
        "covariance": (("point", "component", "column", "other"), covariance),
    }
    posterior = named_variables(state.draws, ("chain", "draw"))
    beta = _beta_draws(state)
    posterior["beta"] = (("chain", "draw", "term", "region"), beta)
    counts = {"chain": np.arange(beta.shape[0]), "draw": np.arange(beta.shape[1])}
    setup = setup_group(state.model, state.space, encoding, state.diagnostics)
    setup["null"], setup.attrs["repeated"] = (
        (("simulated", "statistic"), state.null),
        int(state.repeated),
    )
    coords: dict[Any, Any] = {**setup.coords, **counts, "term": list(encoding.design.names)}
    return {
        "posterior": xr.Dataset(posterior, coords),
        "points": xr.Dataset(points),
        "setup": setup,
    }


def setup_group(model: str, space: Space, encoding: Encoding, diagnostics: Mapping) -> "xr.Dataset":
    """What every normative model stores: the graph, the encoding and the diagnostics."""
    import xarray as xr

    edges = np.empty((0, 2), dtype=int) if space.edges is None else space.edges
    arrays = {
        "centre": ("region", encoding.centre),
        "scale": ("region", encoding.scale),
        "edges": (("edge", "end"), edges),
        "weights": ("edge", np.ones(len(edges)) if space.weights is None else space.weights),
    }
    labels = {"region": space.names, "site": encoding.sites, "level": encoding.levels}
    attrs = {
        "model": model,
        "design": encoding.design.to_json(),
        "shared": encoding.shared or "",
        "diagnostics": json.dumps(diagnostics),
    }
    return xr.Dataset(arrays, {axis: list(names) for axis, names in labels.items() if names}, attrs)


def read_setup(setup: "xr.Dataset") -> tuple[Space, Encoding]:
    """The inverse of ``setup_group``."""
    names = {
        axis: tuple(map(str, setup[axis].to_numpy())) if axis in setup.coords else ()
        for axis in AXES.values()
    }
    space = Space(names["region"], setup["edges"].to_numpy(), setup["weights"].to_numpy())
    encoding = Encoding(
        Design.from_json(setup.attrs["design"]),
        setup["centre"].to_numpy(),
        setup["scale"].to_numpy(),
        names["site"],
        setup.attrs["shared"] or None,
        names["level"],
    )
    return space, encoding


def from_groups(groups: Mapping[str, "xr.Dataset"]) -> State:
    """The bases are computed again. Tied components share a covariance, so any choice serves."""
    setup, stored = groups["setup"], {str(k): v.to_numpy() for k, v in groups["points"].items()}
    (space, encoding), model = read_setup(setup), setup.attrs["model"]
    repeated = bool(setup.attrs["repeated"])
    context = Context.of(space, Settings(), encoding, repeated)
    equation = (extended_format_1 if model == "extended" else MODELS[model])(context)
    return State(
        model,
        space,
        encoding,
        tuple(_points(equation, stored, encoding.regional_columns)),
        {str(k): v.to_numpy() for k, v in groups["posterior"].items() if k != "beta"},
        json.loads(setup.attrs["diagnostics"]),
        setup["null"].to_numpy(),
        repeated,
    )


def _points(equation: Equation, stored: dict[str, np.ndarray], own: np.ndarray) -> Iterator[Point]:
    """``own`` marks the columns of x that are stored; the others are the shared effect's."""
    place, betas, covariances = (
        np.eye(len(own))[:, own],
        stored.pop("beta"),
        stored.pop("covariance"),
    )
    for k, (beta, covariance) in enumerate(zip(betas, covariances, strict=True)):
        p, beta = {name: values[k] for name, values in stored.items()}, place @ beta
        if not own.all():
            beta[~own], covariance = p["shared"][:, None], place @ covariance @ place.T
        yield equation.point(p, beta, covariance)


def named_variables(values: Mapping[str, np.ndarray], leading: tuple[str, ...]) -> dict[str, Any]:
    """The scalars, and the vectors of ``AXES``. A site's shift is part of its stored offsets."""
    return {
        name: ((*leading, AXES[name]) if name in AXES else leading, array)
        for name, array in values.items()
        if name in AXES or array.ndim == len(leading)
    }


def _beta_draws(state: State) -> np.ndarray:
    """(chains, draws, terms, regions) In the data's units, from the mixture's points in turn."""
    shape = state.draws["sigma"].shape if state.draws else _DRAWS_WITHOUT_CHAINS
    rng, terms = np.random.default_rng(0), len(state.encoding.design.names)
    draws = np.empty((np.prod(shape), terms, len(state.space)), dtype=np.float32)
    for k, point in enumerate(state.mixture):
        own = draws[k :: len(state.mixture)]
        own[:] = in_data_units(state, point.draw_beta(rng, len(own)))[:, :terms]
    return draws.reshape(*shape, *draws.shape[1:])
