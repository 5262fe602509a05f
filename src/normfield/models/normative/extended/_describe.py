"""The default model's parameters, in the units and under the names of the paper's models."""

import re
from functools import cached_property

import numpy as np
import pandas as pd

from normfield.models.normative._describe import (
    draws_table,
    normal_rows,
    raw_covariates,
    scale_rows,
)
from normfield.models.normative.extended._state import State
from normfield.models.normative.margins import LINKS, Cells, Through

_OF_SCALE = {"noise_scale": ("sigma", "sigma_v", "tau_v"), "map_scale": ("sigma_b", "tau_u")}
_DRAWS_OF_A_SURFACE = (1, 1000)
_LONGEST_STEM = 60
_STEP = 0.1  # in spreads, for the slope of a link


class Centre:
    """The margins with every covariate at its fitted mean.

    Attributes:
        mean, sd: (regions,) Of a measurement at a typical site, at the estimates.
        slope: (regions,) How that mean moves with the location, which a link bends.
    """

    def __init__(self, state: State) -> None:
        self.state, self.rows = state, state.terms.at_centre()
        cells = _certain(state.margins.cells(self.rows, sited=False))
        self.mean, self.sd = (a[0] for a in Through(cells).moments())
        # A region that is nearly always 0 may have no spread at the centre.
        self.sd = np.maximum(self.sd, 1e-6 * cells.link.typical)
        up, down = (
            Through(cells._replace(location=cells.location + step * cells.spread)).moments()[0][0]
            for step in (_STEP, -_STEP)
        )
        self.spread = cells.spread[0]
        self.slope = (up - down) / (2 * _STEP * self.spread)

    @cached_property
    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """In the data's units, their (regions, terms) means, and each region's covariance."""
        design, posterior = self.state.terms.encoding.design, self.state.margins.posterior
        terms, lift = slice(len(design.names)), raw_covariates(design)
        beta = posterior.mean.region[:, terms] * self.slope[:, None]
        beta[:, 0] = self.mean
        covariance = lift @ posterior.covariance[:, terms, terms] @ lift.T
        return beta @ lift.T, covariance * self.slope[:, None, None] ** 2

    def site_offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """(sites, regions) In the data's units, their means and SDs."""
        cells = self.state.margins.cells(self.rows)
        mean, sd = Through(_certain(cells)).moments()
        return mean - self.mean, sd * np.sqrt(cells.doubt)


def _certain(cells: Cells) -> Cells:
    none = 0 * cells.doubt
    return cells._replace(doubt=none, below=none, above=none, width=none + 1)


def draws_shape(state: State) -> tuple[int, ...]:
    """The numbers of chains and of draws."""
    return state.draws["sigma"].shape if state.draws else _DRAWS_OF_A_SURFACE


def draws(state: State) -> dict[str, np.ndarray]:
    """(chains, draws, ...) By name. The SDs are in the regions' standardised units."""
    encoding, centre, named = state.terms.encoding, Centre(state), dict(state.draws)
    shape, rng = draws_shape(state), np.random.default_rng(0)
    for scale, sds in _OF_SCALE.items() if named else ():
        factor = named[scale] * centre.sd / encoding.scale
        typical = np.exp(np.log(factor).mean(axis=-1))
        named[scale] = factor / typical[..., None]
        named |= {name: named[name] * typical for name in sds if name in named}
    posterior, margins = state.margins.posterior, state.margins

    def pooled(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return mean + np.sqrt(variance) * rng.standard_normal((*shape, len(mean)))

    if encoding.sites:
        site, change = posterior.mean.site, state.dependence.change
        variance = posterior.variance.site.mean(axis=0) * margins.redundancy / len(site)
        named["site_stretch"] = np.exp(pooled(site[..., 1].mean(axis=0), variance[:, 1]))
        if change:
            named["site_scale"] = named["site_stretch"] * change.site_noise
        offsets = site[..., 0] / centre.spread[:, None]
        freedom = max(offsets.size / margins.redundancy[0], 3)
        named["sigma_site"] = np.sqrt(np.mean(offsets**2) * freedom / rng.chisquare(freedom, shape))
    if encoding.levels:
        own = len(encoding.design.names) + np.arange(len(encoding.levels) - 1)
        effects = pooled(posterior.mean.region[0, own], posterior.variance.region[0, own])
        named["shared"] = (
            effects @ state.terms.shared_basis * np.mean(centre.slope / encoding.scale)
        )
        squares = np.square(named["shared"]).sum(axis=-1)
        named["sigma_shared"] = np.sqrt(squares / rng.chisquare(len(own) + 1, shape))
    return named


def beta_draws(state: State) -> np.ndarray:
    """(chains, draws, terms, regions) The coefficients, in the data's units."""
    (mean, covariance), shape = Centre(state).coefficients, draws_shape(state)
    values, vectors = np.linalg.eigh(covariance)
    white = np.random.default_rng(0).standard_normal((*mean.shape, np.prod(shape)), np.float32)
    beta = mean[..., None] + vectors * np.sqrt(np.maximum(values, 0))[:, None] @ white
    return beta.T.reshape(*shape, *mean.T.shape).astype(np.float32)


def scale_spreads(state: State) -> dict[str, float]:
    """The SD over regions of the log of each set of scales."""
    if not state.draws:
        return {}
    unit = Centre(state).sd / state.terms.encoding.scale
    means = {name: state.draws[name].mean(axis=(0, 1)) for name in _OF_SCALE}
    return {f"{name}_spread": float(np.log(mean * unit).std()) for name, mean in means.items()}


def summary(state: State) -> pd.DataFrame:
    """The scales, the coefficients and site offsets, and then the margins' spreads and shapes."""
    terms, centre, regions = state.terms, Centre(state), state.dependence.space.names
    encoding, posterior = terms.encoding, state.margins.posterior
    labels = {"region": regions, "site": encoding.sites, "level": encoding.levels}
    beta, covariance = centre.coefficients
    names = [f"beta[{name}]" for name in encoding.design.names]
    parts = [scale_rows(named, labels)] if (named := draws(state)) else []
    parts.append(normal_rows(names, regions, beta.T, np.sqrt(np.einsum("rii->ir", covariance))))
    if encoding.sites:
        names = [f"site_offset[{site}]" for site in encoding.sites]
        parts.append(normal_rows(names, regions, *centre.site_offsets()))
    names = [*(f"log_spread[{name}]" for name in terms.spread.names[1:]), "skew", "tail"]
    unit = np.array([*terms.spread.scale, 1, 1])[:, None]
    mean, variance = (a.region[:, -len(names) :].T for a in (posterior.mean, posterior.variance))
    parts.append(normal_rows(names, regions, mean / unit, np.sqrt(variance) / unit))
    return pd.concat(parts, ignore_index=True)


def images(state: State) -> dict[str, np.ndarray]:
    """(locations,) The coefficients, the SDs and the shape, by the stem of their file."""
    names, beta = state.terms.encoding.design.names, Centre(state).coefficients[0]
    regions = tables(state)["regions"].drop(columns=["region", "link"])
    stems = (re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:_LONGEST_STEM] for name in names)
    maps = {f"beta-{k}_{stem}": beta[:, k] for k, stem in enumerate(stems)}
    return maps | {name: column.to_numpy() for name, column in regions.items()}


def tables(state: State) -> dict[str, pd.DataFrame]:
    """Each region's SDs in the data's units and its margin, the scalars' draws, and outliers."""
    sd, margins, share = Centre(state).sd, state.margins, state.dependence.noise_share
    regions = {
        "region": state.dependence.space.names,
        "lasting_sd": sd * np.sqrt(np.maximum(1 - share, 0)),
        "noise_sd": sd * np.sqrt(share),
        "link": np.array(LINKS)[margins.link.kind],
        "skew": margins.posterior.mean.region[:, -2],
        "tail": margins.posterior.mean.region[:, -1],
    }
    frames = {"regions": pd.DataFrame(regions)}
    frames |= {"draws": draws_table(draws(state))} if state.draws else {}
    return frames | {"outliers": state.outliers.copy()}
