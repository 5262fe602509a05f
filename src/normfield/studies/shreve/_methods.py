"""The ten methods: eight switches of one hierarchical model, and two comparators."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from normfield.cohort import Cohort
from normfield.evaluate import information_criteria
from normfield.models.shreve import Estimates, Mixture, Settings, Student, hierarchical, regression
from normfield.models.shreve import car as fit_car
from normfield.studies._contract import Row
from normfield.studies.shreve._simulate import Data

Fit = Callable[[Cohort, int], Estimates]
"""(a cohort, the number of draws) -> its posterior."""

_OPTIONS = ("smoothness", "priors", "population_noise", "subject_noise", "visit_effects")


def shreve(data: Data, settings: Mapping[str, Any], rng: np.random.Generator) -> Iterator[Row]:
    options = {key: settings[key] for key in (*_OPTIONS, "chains", "warmup")}
    options["global_effects"] = False  # the study is of the paper's model, under either prior
    return _rows(
        data, settings, lambda c, draws: hierarchical(c, Settings(draws=draws, **options), rng)
    )


def car(data: Data, settings: Mapping[str, Any], rng: np.random.Generator) -> Iterator[Row]:
    warmup, thin = settings["warmup"], settings["car_thin"]
    return _rows(data, settings, lambda c, draws: fit_car(c, warmup, draws, thin, rng))


def slr(data: Data, settings: Mapping[str, Any], rng: np.random.Generator) -> Iterator[Row]:
    return _rows(data, settings, lambda c, draws: regression(c, draws, rng))


METHODS = {"shreve": shreve, "car": car, "slr": slr}


def _rows(data: Data, settings: Mapping[str, Any], fit: Fit) -> Iterator[Row]:
    if data.held_out is None:
        yield from _recovery(data, fit(data.cohort, settings["draws"]))
        return
    yield from _comparison(fit(data.cohort, settings["comparison_draws"]))
    yield from _hidden_cells(data.cohort, data.held_out, fit, settings["draws"])
    yield from _hidden_visit(data.cohort, fit, settings["draws"])


def _recovery(data: Data, estimates: Estimates) -> Iterator[Row]:
    """Table 1: how well the subjects' intercepts and slopes are estimated."""
    for which, name in enumerate(("intercept", "slope")):
        truth = getattr(data.truth, name)
        error, covered, length = _accuracy(estimates.coefficient(which), truth)
        yield Row(f"{name}_rmse", np.sqrt(np.mean(error**2)))
        yield Row(f"{name}_mae", np.abs(error).mean())
        yield Row(f"{name}_coverage", covered.mean())
        yield Row(f"{name}_interval_length", length.mean())
        by_cell = {"error": error} | ({"coverage": covered, "length": length} if which else {})
        for metric, values in by_cell.items():
            for cell, value in enumerate(values.ravel().tolist()):
                yield Row(f"{name}_{metric}", value, "cells", (("cell", cell),))


def _comparison(estimates: Estimates) -> Iterator[Row]:
    """The information criteria of Table 2, and Table 3."""
    criteria = information_criteria(estimates.pointwise())
    for name in ("waic", "loo", "p_waic", "p_loo", "waic_unreliable", "loo_unreliable"):
        yield Row(name, criteria[name])
    for name, draws in estimates.parameters.items():
        low, high = np.quantile(draws, [0.025, 0.975])
        for metric, value in {"mean": draws.mean(), "q025": low, "q975": high}.items():
            yield Row(metric, value, "parameters", (("parameter", name),))


def _hidden_cells(cohort: Cohort, hidden: np.ndarray, fit: Fit, draws: int) -> Iterator[Row]:
    """Prediction scenario 1: some cells of the last visit, from the rest of it and the past."""
    values = np.where(hidden, np.nan, cohort.values)
    row, location = np.nonzero(np.isnan(values))
    estimates = fit(replace(cohort, values=values), draws)
    signal, noisy = (
        estimates.imputed((cohort.subject_index[row], location), n) for n in (False, True)
    )
    return _prediction("cells", signal, noisy, cohort.values[row, location])


def _hidden_visit(cohort: Cohort, fit: Fit, draws: int) -> Iterator[Row]:
    """Prediction scenario 2: the whole last visit, from the past."""
    last = cohort.is_last
    estimates, time = fit(cohort.take(~last), draws), cohort.elapsed[last]
    signal, noisy = (estimates.forecast(time, noisy) for noisy in (False, True))
    return _prediction("visit", signal, noisy, cohort.values[last])


def _prediction(
    name: str, signal: Mixture | Student, noisy: Mixture | Student, observed: np.ndarray
) -> Iterator[Row]:
    """Our intervals are for the measurement. The paper's are for the signal beneath it, and its
    squared error is averaged over the signal's posterior, in which it can be infinite."""
    error, covered, length = _accuracy(noisy, observed)
    _, signal_covered, signal_length = _accuracy(signal, observed)
    known = np.isfinite(error + length)
    metrics = {
        "mspe": error**2,
        "coverage": covered,
        "interval_length": length,
        "signal_mspe": error**2 + signal.variance,
        "signal_coverage": signal_covered,
        "signal_interval_length": signal_length,
    }
    for metric, values in metrics.items():
        if not np.isinf(value := values[known].mean()):
            yield Row(f"{name}_{metric}", value)


def _accuracy(
    posterior: Mixture | Student, truth: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The posterior mean's error, whether the central 95% interval covers, and its length."""
    low, high = posterior.quantile(0.025), posterior.quantile(0.975)
    return posterior.mean - truth, (low <= truth) & (truth <= high), high - low
