"""A fitted model's parameters, as tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from normfield._design import Design
from normfield.evaluate import Z95
from normfield.inference import summarise
from normfield.models.normative._data import Parameters
from normfield.models.normative._state import AXES, State

_ORDER = (
    "sigma",
    "sigma_b",
    "tau_u",
    "rho",
    "sigma_v",
    "tau_v",
    "rho_v",
    "sigma_site",
    "sigma_shared",
)


def raw_covariates(design: Design) -> np.ndarray:
    """From the coefficients of a design's standardised columns to those of the columns as given."""
    lift = np.diag([1.0, *(1 / np.array(design.scale))])
    lift[0, 1:] = -np.array(design.centre) / design.scale
    return lift


def _to_raw_covariates(state: State) -> np.ndarray:
    """From all the coefficients to those of the covariates as given, and the sites' offsets."""
    design, own = state.encoding.design, state.encoding.regional_columns
    lift = np.eye(len(own))
    lift[: len(design.names), : len(design.names)] = raw_covariates(design)
    return lift[own]


def scale_rows(draws: Parameters, labels: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """The summary's rows for the scalars, and for the vectors that run along these labels."""
    scalars = {name: draws[name] for name in _ORDER if name in draws}
    vectors = {
        f"{name}[{label}]": draws[name][..., k]
        for name in AXES
        if name in draws
        for k, label in enumerate(labels[AXES[name]])
    }
    return summarise(scalars | vectors)


def normal_rows(
    terms: Sequence[str], regions: Sequence[str], mean: np.ndarray, sd: np.ndarray
) -> pd.DataFrame:
    """The summary's rows for (terms, regions) parameters with Gaussian posteriors."""
    names = [f"{term}[{region}]" for term in terms for region in regions]
    mean, sd = mean.ravel(), sd.ravel()
    columns = {"mean": mean, "sd": sd, "q025": mean - Z95 * sd, "q975": mean + Z95 * sd}
    return pd.DataFrame({"parameter": names, **columns})


def draws_table(draws: Parameters) -> pd.DataFrame:
    """The scalars' draws, in the columns ``chain, draw, parameter, value``."""
    names = [name for name in _ORDER if name in draws]
    values = np.array([draws[name] for name in names])
    which, chain, draw = np.indices(values.shape).reshape(3, -1)
    columns = {"chain": chain, "draw": draw, "parameter": np.array(names)[which]}
    return pd.DataFrame(columns | {"value": values.ravel()})


def in_data_units(state: State, beta: np.ndarray) -> np.ndarray:
    """(..., coefficients, regions) Coefficients for raw covariates and raw measurements."""
    raw = _to_raw_covariates(state) @ beta * state.encoding.scale
    raw[..., 0, :] += state.encoding.centre
    return raw


def summary(state: State) -> pd.DataFrame:
    """Scales in the model's units, then coefficients and site offsets in the data's."""
    if state.draws:
        scales = scale_rows(state.draws, state.labels)
    else:
        p = state.points[0].parameters
        names = [f"{name}[{region}]" for name in ("sigma", "tau_u") for region in state.space.names]
        scales = pd.DataFrame({"parameter": names, "mean": [*p["noise_scale"], *p["map_scale"]]})
    return pd.concat([scales, _coefficients(state)], ignore_index=True)


def _coefficients(state: State) -> pd.DataFrame:
    lift, encoding = _to_raw_covariates(state), state.encoding
    means = in_data_units(state, np.array([point.beta for point in state.mixture]))
    within = [
        ((lift @ point.covariance) * lift).sum(axis=2).T @ point.basis.back**2
        for point in state.mixture
    ]
    mean = means.mean(axis=0).ravel()
    sd = np.sqrt(means.var(axis=0) + np.mean(within, axis=0) * encoding.scale**2).ravel()
    terms = [f"beta[{name}]" for name in encoding.design.names]
    terms += [f"site_offset[{site}]" for site in encoding.sites]
    return normal_rows(terms, state.space.names, mean, sd)


def tables(state: State) -> dict[str, pd.DataFrame]:
    """Each region's lasting and noise SD in the data's units, and the scalars' draws."""
    basis, scale = state.points[0].basis, state.encoding.scale
    regions = {
        "region": state.space.names,
        "lasting_sd": scale * np.sqrt(basis.lasting_variance),
        "noise_sd": scale * np.sqrt(basis.noise_variance),
    }
    frames = {"regions": pd.DataFrame(regions)}
    return frames | ({"draws": draws_table(state.draws)} if state.draws else {})
