"""A fitted model as NetCDF groups: ``posterior`` for readers, ``points`` and ``setup`` to score."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from normfield._design import Design
from normfield.models.normative._describe import in_data_units
from normfield.models.normative._encoding import Encoding
from normfield.models.normative._point import Point, basis_at
from normfield.models.normative._state import AXES, State, car_of
from normfield.space import Space

if TYPE_CHECKING:
    import xarray as xr

_DRAWS_WITHOUT_CHAINS = (1, 1000)


def to_groups(state: State) -> dict[str, "xr.Dataset"]:
    """Cross-products are not stored: those of a stratum of one would be that subject's data."""
    import xarray as xr

    encoding, space = state.encoding, state.space
    coords = {axis: list(names) for axis, names in state.labels.items() if names}
    stacked = {
        k: np.array([p.parameters[k] for p in state.points]) for k in state.points[0].parameters
    }
    points = _variables(stacked, ("point",)) | {
        "beta": (("point", "column", "region"), np.array([p.beta for p in state.points])),
        "covariance": (
            ("point", "component", "column", "other"),
            np.array([p.covariance for p in state.points]),
        ),
    }
    posterior = _variables(state.draws, ("chain", "draw"))
    beta = _beta_draws(state)
    posterior["beta"] = (("chain", "draw", "term", "region"), beta)
    counts = {"chain": np.arange(beta.shape[0]), "draw": np.arange(beta.shape[1])}
    edges = np.empty((0, 2), dtype=int) if space.edges is None else space.edges
    setup = {
        "centre": ("region", encoding.centre),
        "scale": ("region", encoding.scale),
        "edges": (("edge", "end"), edges),
        "weights": ("edge", np.ones(len(edges)) if space.weights is None else space.weights),
        "null": (("simulated", "statistic"), state.null),
    }
    attrs = {
        "model": state.model,
        "design": encoding.design.to_json(),
        "shared": encoding.shared or "",
        "repeated": int(state.repeated),
        "diagnostics": json.dumps(state.diagnostics),
    }
    return {
        "posterior": xr.Dataset(posterior, coords | counts | {"term": list(encoding.design.names)}),
        "points": xr.Dataset(points),
        "setup": xr.Dataset(setup, coords, attrs),
    }


def from_groups(groups: Mapping[str, "xr.Dataset"]) -> State:
    """The bases are computed again. Tied components share a covariance, so any choice serves."""
    setup, stored = groups["setup"], {str(k): v.to_numpy() for k, v in groups["points"].items()}
    model = setup.attrs["model"]
    names = {
        axis: tuple(map(str, setup[axis].to_numpy())) if axis in setup.coords else ()
        for axis in AXES.values()
    }
    space = Space(names["region"], setup["edges"].to_numpy(), setup["weights"].to_numpy())
    car, points = car_of(model, space), []
    for k, (beta, covariance) in enumerate(
        zip(stored.pop("beta"), stored.pop("covariance"), strict=True)
    ):
        p = {name: values[k] for name, values in stored.items()}
        points.append(
            Point(p, basis_at(p, car, regionwise=model == "regionwise"), beta, covariance)
        )
    encoding = Encoding(
        Design.from_json(setup.attrs["design"]),
        setup["centre"].to_numpy(),
        setup["scale"].to_numpy(),
        names["site"],
        setup.attrs["shared"] or None,
        names["level"],
    )
    return State(
        model,
        space,
        car,
        encoding,
        tuple(points),
        {str(k): v.to_numpy() for k, v in groups["posterior"].items() if k != "beta"},
        json.loads(setup.attrs["diagnostics"]),
        setup["null"].to_numpy(),
        bool(setup.attrs["repeated"]),
    )


def _variables(values: Mapping[str, np.ndarray], leading: tuple[str, ...]) -> dict[str, Any]:
    return {k: ((*leading, AXES[k]) if k in AXES else leading, v) for k, v in values.items()}


def _beta_draws(state: State) -> np.ndarray:
    """(chains, draws, terms, regions) In the data's units, from the mixture's points in turn."""
    shape = state.draws["sigma"].shape if state.draws else _DRAWS_WITHOUT_CHAINS
    rng, terms = np.random.default_rng(0), len(state.encoding.design.names)
    draws = np.empty((np.prod(shape), terms, len(state.space)), dtype=np.float32)
    for k, point in enumerate(state.mixture):
        own = draws[k :: len(state.mixture)]
        own[:] = in_data_units(state, point.draw_beta(rng, len(own)))[:, :terms]
    return draws.reshape(*shape, *draws.shape[1:])
