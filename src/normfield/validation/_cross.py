"""Fit each model without a fold, and score that fold."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield._messages import Progress, note, progress
from normfield.cohort import Cohort
from normfield.inputs import option_covariates, option_formulas, settings_of, used_columns
from normfield.models import Fitted, Request, package
from normfield.validation import _folds
from normfield.validation._confounding import confounding
from normfield.validation._results import Results


def cross_validate(
    cohort: Cohort, requests: Sequence[Request], options: Mapping[str, Any], folds: int, seed: int
) -> dict[str, pd.DataFrame]:
    """The tables of ``validate``, for a cohort of reference subjects."""
    named = [column for r in requests for column in option_covariates(r.model, options)]
    formulas = [f for r in requests for f in (r.formula, *option_formulas(r.model, options))]
    levels = _folds.categories(cohort, formulas, named)
    fold = _folds.assign(cohort, levels, folds, seed)
    scorable = _folds.scorable(cohort, levels, fold)
    settings = {r.model: settings_of(r.model, options, cohort.space) for r in requests}
    note(
        confounding(
            cohort,
            list(
                dict.fromkeys(
                    c for r in requests for c in used_columns(r, options, cohort.covariates)
                )
            ),
        )
    )
    results = Results(cohort, list(settings), seed)
    with progress() as show:
        for k in range(1, folds + 1):
            held = (fold == k) & scorable
            training, rows = cohort.take(~held), np.flatnonzero(held)
            unscored = len(set(cohort.subject[(fold == k) & ~scorable]))
            for m, request in enumerate(requests):
                show("Fits", (k - 1) * len(requests) + m, folds * len(requests))
                fitted = _fit_fold(training, request, settings[request.model], k, show)
                results.add_model(request, k, fitted, training, rows, unscored)
            results.add_baselines(training, rows)
    results.tell()
    return results.tables()


def comparison(metrics: pd.DataFrame) -> str:
    """A table for the screen: ``value (se)``, a row for each metric and a column for each model."""
    pairs = zip(metrics["value"], metrics["se"], strict=True)
    cells = metrics.assign(text=[f"{value:.4g} ({se:.2g})" for value, se in pairs])
    wide = cells.pivot(index="metric", columns="model", values="text")
    wide = wide.loc[metrics["metric"].unique(), metrics["model"].unique()]
    return wide.rename_axis(index=None, columns="value (se)").fillna("").to_string()


def worst_groups(calibration: pd.DataFrame) -> str:
    """A table for the screen: the pooled variance and mean of the scores, and the worst groups'."""
    if calibration.empty:
        return ""
    shown = pd.DataFrame(
        {
            "model": calibration["model"],
            "score": calibration["score"],
            "statistic": calibration["statistic"],
            "where": [
                "pooled" if by == "all" else f"worst {by}: {group}"
                for by, group in zip(calibration["by"], calibration["group"], strict=True)
            ],
            "value": calibration["value"].map("{:.2f}".format),
            "chance allows": calibration[["low", "high"]]
            .map("{:.2f}".format)
            .agg(" to ".join, axis=1),
            "": np.where(calibration["far"], "FAR", ""),
        }
    )
    shown = shown[(calibration["statistic"] == "variance") | calibration["far"]]
    return shown.set_index(["model", "score", "statistic", "where"]).to_string()


def _fit_fold(training: Cohort, request: Request, settings: Any, k: int, show: Progress) -> Fitted:
    def within(task: str, done: int, total: int) -> None:
        show(f"Fold {k}, {request.model}: {task}", done, total)

    try:
        return package(request.model).fit(training, replace(request, progress=within), settings)
    except InputError as error:
        raise InputError(f"Cannot fit '{request.model}' without fold {k}. {error}") from error
