"""Whether the chains converged, the information criteria, and what the user must be told."""

from typing import Any

import numpy as np
import xarray as xr

from normfield._errors import listing
from normfield.evaluate import information_criteria
from normfield.inference import convergence
from normfield.models.shreve._settings import Settings

RHAT_LIMIT, LEAST_ESS = 1.01, 400
FEWEST_POINTWISE = 100
"""WAIC and LOO need at least this many draws."""


def diagnose(posterior: xr.Dataset, pointwise: np.ndarray, divergences: int) -> dict[str, Any]:
    """The fitted model's ``diagnostics()``. A single chain is judged by its two halves.

    Args:
        posterior: The draws. Convergence is judged on the global means and hyperparameters.
        pointwise: (draws, observed cells) Each cell's log density given all other cells.
        divergences: How many Hamiltonian moves diverged.
    """
    names = [str(name) for name, draws in posterior.items() if draws.ndim == 2]
    draws = np.stack([posterior[name] for name in names], axis=2)
    if len(draws) == 1:
        draws = draws[0, draws.shape[1] % 2 :].reshape(2, -1, len(names))
    measures = convergence(draws)
    # A parameter that never moved has no diagnostics; it counts as the worst possible.
    rhat = np.nan_to_num(measures.rhat, nan=99, posinf=99)
    bulk, tail = np.nan_to_num(measures.ess_bulk), np.nan_to_num(measures.ess_tail)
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
    if len(pointwise) >= FEWEST_POINTWISE:
        criteria = information_criteria(pointwise)
        diagnostics |= {name: value for name, value in criteria.items() if np.isfinite(value)}
        if criteria["loo_unreliable"] > 0.01:
            notes.append(
                f"LOO and WAIC are unreliable for comparing models: Pareto k is above "
                f"{criteria['pareto_k_limit']:.2f} at {criteria['loo_unreliable']:.1%} of the "
                "cells. Slopes and forecasts are not affected."
            )
    return diagnostics
