"""``fit``: check and clean the cohort, run the chains, and say how they went."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from normfield._errors import listing
from normfield.cohort import Cohort
from normfield.evaluate import information_criteria
from normfield.inference import convergence
from normfield.models._contract import Request
from normfield.models.shreve._chain import sample
from normfield.models.shreve._checks import check_cohort, check_request, check_space
from normfield.models.shreve._fitted import Model
from normfield.models.shreve._hierarchy import FIELDS
from normfield.models.shreve._outliers import JUMP, KEPT, PROFILE, ZERO, Rule
from normfield.models.shreve._series import Series
from normfield.models.shreve._settings import Settings

RHAT_LIMIT, LEAST_ESS = 1.01, 400
CRITERIA_DRAWS = (100, 500)
"""WAIC and LOO need at least the first number of draws, and use at most the second."""


def fit(cohort: Cohort, request: Request, settings: Settings) -> Model:
    """Fit the model, or one of the seven nested in it."""
    check_request(request)
    coords = check_space(cohort.space)
    check_cohort(cohort)
    rule, reasons, notes = None, np.zeros(cohort.values.shape, dtype=int), settings.unused()
    if settings.outliers:
        limits = settings.outlier_slope, settings.outlier_jump, settings.outlier_zeros
        rule = Rule.learn(cohort, *limits)
        reasons = rule.of_cohort(cohort)
        notes.append(_removal_note(cohort, reasons))
        cohort = replace(cohort, values=np.where(reasons == KEPT, cohort.values, np.nan))
        check_cohort(cohort)
    centre, scale = _standardisation(cohort.values) if request.standardize else (0.0, 1.0)
    series = Series.of(replace(cohort, values=centre + (cohort.values - centre) / scale))
    posterior, pointwise, divergences = _draws(series, coords, request, settings)
    posterior["population_intercept"] = centre + (posterior.population_intercept - centre) * scale
    posterior["population_slope"] *= scale
    posterior["population_log_noise"] += np.log(scale)
    pointwise -= np.broadcast_to(np.log(scale), series.values.shape)[series.observed]

    diagnostics = _diagnose(posterior, pointwise, divergences)
    diagnostics["notes"] = notes + diagnostics["notes"]
    constant = xr.Dataset(
        {
            "coords": (("location", "axis"), coords),
            "scale": ("location", scale * np.ones(len(coords))),
            "outliers": ("location", np.count_nonzero(reasons, axis=0)),
        },
        attrs={
            "smoothness": settings.smoothness,
            "outlier_rule": json.dumps(rule and rule._asdict()),
            "diagnostics": json.dumps(diagnostics),
        },
    )
    names = np.array(cohort.space.names, dtype=object)
    return Model(posterior.assign_coords(location=names), constant.assign_coords(location=names))


def _standardisation(values: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
    """Each location's mean, and its SD relative to the geometric mean of all locations'.

    Dividing by the latter equalises the spreads, yet keeps the units of a typical location.
    """
    masked = np.ma.masked_invalid(values)
    log_sd = np.ma.log(masked.std(axis=0))
    return masked.mean(axis=0).filled(0), np.exp((log_sd - log_sd.mean()).filled(0))


def _draws(
    series: Series, coords: np.ndarray, request: Request, settings: Settings
) -> tuple[xr.Dataset, np.ndarray, int]:
    """The posterior, thinned pointwise log likelihoods, and the number of divergences."""
    thin = -(-settings.chains * settings.draws // CRITERIA_DRAWS[1])
    scalars, fields, pointwise, divergences = [], [], [], 0
    rng = np.random.default_rng(request.seed)
    for draw, chain in enumerate(sample(series, coords, settings, rng, request.progress)):
        scalars.append(chain.parameters())
        lines, log_noise = np.split(
            chain.target.population(chain.point.position), [2 * len(coords)]
        )
        fields.append(np.concatenate([lines, chain.hierarchy.noise_loading @ log_noise]))
        if draw % thin == 0:
            pointwise.append(chain.pointwise().astype(np.float32))
        if (draw + 1) % settings.draws == 0:
            divergences += chain.lower_move.divergences + chain.upper_move.divergences
    axes, shape = ("chain", "draw"), (settings.chains, settings.draws)
    variables: dict[str, Any] = {
        name: (axes, np.reshape([row[name] for row in scalars], shape)) for name in scalars[0]
    }
    for field, draws in zip(FIELDS, np.split(np.array(fields), 3, axis=1), strict=True):
        variables[f"population_{field}"] = ((*axes, "location"), draws.reshape(*shape, -1))
    index = {axis: np.arange(size) for axis, size in zip(axes, shape, strict=True)}
    return xr.Dataset(variables, index), np.array(pointwise), divergences


def _diagnose(posterior: xr.Dataset, pointwise: np.ndarray, divergences: int) -> dict[str, Any]:
    names = [str(name) for name, draws in posterior.items() if draws.ndim == 2]
    draws = np.stack([posterior[name] for name in names], axis=2)
    if len(draws) == 1:
        draws = draws[0, draws.shape[1] % 2 :].reshape(2, -1, len(names))
    found = convergence(draws)
    # A parameter that never moved has no diagnostics; it counts as the worst possible.
    rhat = np.nan_to_num(found.rhat, nan=99, posinf=99)
    bulk, tail = np.nan_to_num(found.ess_bulk), np.nan_to_num(found.ess_tail)
    unsettled = np.flatnonzero((rhat >= RHAT_LIMIT) | (bulk <= LEAST_ESS))
    notes = []
    if len(unsettled):
        worst_first = [names[i] for i in unsettled[np.argsort(bulk[unsettled])]]
        growth = np.clip(1.5 * LEAST_ESS / max(bulk.min(), 1), 2, 20)
        advised = max(100 * round(growth * posterior.sizes["draw"] / 100), Settings.draws)
        notes.append(
            f"The chains have not converged for {listing(worst_first, most=3)}: R-hat reaches "
            f"{rhat.max():.3f} (limit {RHAT_LIMIT}) and the bulk ESS falls to {bulk.min():.0f} "
            f"(least {LEAST_ESS}). Run longer, with --option draws={advised} or more."
        )
    if divergences:
        notes.append(
            f"{divergences} of the sampler's moves diverged, so the posterior's tails may be cut "
            "short. A longer --option warmup may help."
        )
    diagnostics = {
        "engine": "collapsed hamiltonian gibbs",
        "converged": not len(unsettled),
        "notes": notes,
        "rhat": float(rhat.max()),
        "ess_bulk": float(bulk.min()),
        "ess_tail": float(tail.min()),
        "divergences": divergences,
    }
    if len(pointwise) >= CRITERIA_DRAWS[0]:
        criteria = information_criteria(pointwise)
        diagnostics |= {name: value for name, value in criteria.items() if np.isfinite(value)}
        if criteria["loo_unreliable"] > 0.01:
            notes.append(
                f"LOO and WAIC are unreliable for comparing models: Pareto k is above "
                f"{criteria['pareto_k_limit']:.2f} at {criteria['loo_unreliable']:.1%} of the "
                "cells. Slopes and forecasts are not affected."
            )
    return diagnostics


def _removal_note(cohort: Cohort, reasons: np.ndarray) -> str:
    counts, cells = np.bincount(reasons.ravel(), minlength=4), np.isfinite(cohort.values).sum()
    removed = np.count_nonzero(reasons)
    return (
        f"The outlier rule removed {removed:,} of {cells:,} values ({removed / cells:.2%}): "
        f"{counts[ZERO]:,} zeros, {counts[JUMP]:,} jumps, and {counts[PROFILE]:,} others in "
        "profiles with two or more jumps. 'normfield score' lists them in outliers.csv."
    )
