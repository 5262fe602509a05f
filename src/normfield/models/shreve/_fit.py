"""``fit``: check and clean the cohort, run the chains, and gather their draws."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from normfield.cohort import Cohort
from normfield.models._contract import Request
from normfield.models.shreve._checks import check_cohort, check_request, check_space
from normfield.models.shreve._diagnostics import diagnose
from normfield.models.shreve._fitted import FittedShreve
from normfield.models.shreve._hierarchy import FIELDS
from normfield.models.shreve._outliers import JUMP, KEPT, PROFILE, ZERO, OutlierRule
from normfield.models.shreve._sampling import Draws, hierarchy_for, run_chain
from normfield.models.shreve._series import Series
from normfield.models.shreve._settings import PAPER_SMOOTHNESS, Settings
from normfield.models.shreve._workers import run_all


def fit(cohort: Cohort, request: Request, settings: Settings) -> FittedShreve:
    """Fit the model, or one of the seven nested in it.

    Args:
        cohort: The visits, at locations that have coordinates. Cells may be missing.
        request: The seed, whether to standardise, and where to show progress.
        settings: The model's options.

    Example:
        ``fit(cohort, Request("shreve"), Settings(visit_effects=False))`` fits the paper's SHRE.
    """
    check_request(request)
    coords = check_space(cohort.space)
    check_cohort(cohort)
    rule, reasons, notes = None, np.zeros(cohort.values.shape, dtype=int), settings.unused()
    if settings.outliers:
        limits = settings.outlier_slope, settings.outlier_jump, settings.outlier_zeros
        rule = OutlierRule.learn(cohort, *limits)
        reasons = rule.of_cohort(cohort)
        notes.append(_removal_note(cohort, reasons))
        cohort = replace(cohort, values=np.where(reasons == KEPT, cohort.values, np.nan))
        check_cohort(cohort)
    centre, scale = _standardisation(cohort.values) if request.standardize else (0.0, 1.0)
    series = Series.of(replace(cohort, values=centre + (cohort.values - centre) / scale))
    hierarchy = hierarchy_for(series, coords, settings)
    smoothness = hierarchy.subject.process.smoothness
    of_visits = hierarchy.visit.process.smoothness if hierarchy.visit else smoothness
    if settings.chooses_smoothness and of_visits > PAPER_SMOOTHNESS:
        notes.append(
            f"The data are smoother over space than the paper's kernel, so the smoothness is "
            f"{of_visits} for the visit effects and {smoothness} for the other fields. To keep the "
            f"paper's, give --option smoothness={PAPER_SMOOTHNESS}; the fit may then be far slower."
        )

    streams = np.random.default_rng(request.seed).spawn(settings.chains)
    tasks = [partial(run_chain, series, hierarchy, settings, rng) for rng in streams]
    steps = settings.chains * (settings.warmup + settings.draws)
    chains = run_all(tasks, settings.cores, lambda done: request.progress("Sampling", done, steps))
    posterior = _posterior(chains, centre, scale)

    pointwise = np.concatenate([chain.pointwise for chain in chains])
    pointwise -= np.broadcast_to(np.log(scale), series.values.shape)[series.observed]
    diagnostics = diagnose(posterior, pointwise, sum(chain.divergences for chain in chains))
    diagnostics["notes"] = notes + diagnostics["notes"]
    constant = xr.Dataset(
        {
            "coords": (("location", "axis"), coords),
            "scale": ("location", scale * np.ones(len(coords))),
            "outliers": ("location", np.count_nonzero(reasons, axis=0)),
        },
        attrs={
            "smoothness": smoothness,
            "visit_smoothness": of_visits,
            "outlier_rule": json.dumps(rule and rule._asdict()),
            "diagnostics": json.dumps(diagnostics),
        },
    )
    names = {"location": np.array(cohort.space.names, dtype=object)}
    return FittedShreve(posterior.assign_coords(names), constant.assign_coords(names))


def _standardisation(values: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
    """Each location's mean, and its SD relative to the geometric mean of all locations'.

    Dividing by the latter equalises the spreads, yet keeps the units of a typical location.
    """
    masked = np.ma.masked_invalid(values)
    log_sd = np.ma.log(masked.std(axis=0))
    return masked.mean(axis=0).filled(0), np.exp((log_sd - log_sd.mean()).filled(0))


def _posterior(
    chains: list[Draws], centre: np.ndarray | float, scale: np.ndarray | float
) -> xr.Dataset:
    """The chains' draws, with the population's fields back in the data's units."""
    axes = ("chain", "draw")
    variables: dict[str, Any] = {
        name: (axes, np.array([chain.scalars[name] for chain in chains]))
        for name in chains[0].scalars
    }
    intercept, slope, log_noise = np.moveaxis(np.array([chain.fields for chain in chains]), 2, 0)
    fields = centre + (intercept - centre) * scale, slope * scale, log_noise + np.log(scale)
    for name, draws in zip(FIELDS, fields, strict=True):
        variables[f"population_{name}"] = ((*axes, "location"), draws)
    return xr.Dataset(variables, dict(zip(axes, map(np.arange, slope.shape), strict=False)))


def _removal_note(cohort: Cohort, reasons: np.ndarray) -> str:
    counts, cells = np.bincount(reasons.ravel(), minlength=4), np.isfinite(cohort.values).sum()
    removed = np.count_nonzero(reasons)
    return (
        f"The outlier rule removed {removed:,} of {cells:,} values ({removed / cells:.2%}): "
        f"{counts[ZERO]:,} zeros, {counts[JUMP]:,} jumps, and {counts[PROFILE]:,} others in "
        "profiles with two or more jumps. 'normfield score' lists them in outliers.csv."
    )
