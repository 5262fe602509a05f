"""``normfield validate``: cross-validation by subject."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield._process import one_blas_thread
from normfield.api import _data, _folds, _options
from normfield.api._heldout import Results
from normfield.api._messages import progress
from normfield.api._output import Folder
from normfield.api._plan import checked, prepare
from normfield.api._reference import Reference, Rule
from normfield.cohort import Cohort
from normfield.models._contract import Fitted, Progress, Request
from normfield.models._registry import module

_TABLES = ("metrics", "by_region", "by_site", "folds", "heldout")


@one_blas_thread()
def validate(
    *tables: _data.Tables,
    models: str | Sequence[str] = ("extended",),
    folds: int = 5,
    formula: str | None = None,
    reference: Rule = None,
    options: Mapping[str, Any] | None = None,
    inference: str = "auto",
    standardize: bool = True,
    seed: int = 0,
    out: str | os.PathLike | None = None,
    **reading: Any,
) -> Mapping[str, pd.DataFrame]:
    """Compare models on subjects that they were not fitted to.

    Args:
        tables: Paths, data frames, or one ``Cohort``.
        models: The models to compare, on the same folds.
        folds: How many parts the reference subjects are split into.
        options: Each goes to those of the models that take it.
        out: A folder for the tables, as CSV.

    The other arguments are those of ``fit``.

    Returns:
        The tables ``metrics``, ``by_region`` (not for images), ``by_site`` (if there are
        sites), ``folds`` and ``heldout``.
    """
    names = [models] if isinstance(models, str) else list(dict.fromkeys(models))
    if not names:
        raise InputError("Name at least one model to validate.")
    requests = [checked(Request(name, formula, inference, standardize, seed)) for name in names]
    options = _options.normalised(options)
    _options.check(names, options)
    folder = None if out is None else Folder(out, "validate", _data.input_paths(tables, reading))
    if folder:
        folder.check(*(f"{name}.csv" for name in _TABLES))
    found, requests = prepare(tables, reading, requests, options, Reference.parse(reference))
    results = cross_validate(found.cohort, requests, options, folds, seed)
    if folder:
        with folder:
            for name, frame in results.items():
                folder.append(f"{name}.csv", frame)
    return results


def cross_validate(
    cohort: Cohort, requests: Sequence[Request], options: Mapping[str, Any], folds: int, seed: int
) -> dict[str, pd.DataFrame]:
    """The tables of ``validate``, for a cohort of reference subjects."""
    named = [column for r in requests for column in _options.covariates(r.model, options)]
    levels = _folds.categories(cohort, [request.formula for request in requests], named)
    fold = _folds.assign(cohort, levels, folds, seed)
    scorable = _folds.scorable(cohort, levels, fold)
    settings = {r.model: _options.settings(r.model, options, cohort.space) for r in requests}
    results = Results(cohort, list(settings), seed)
    with progress() as show:
        for k in range(1, folds + 1):
            held = (fold == k) & scorable
            training, rows = cohort._rows(~held), np.flatnonzero(held)
            unscored = len(set(cohort.subject[(fold == k) & ~scorable]))
            for m, request in enumerate(requests):
                show("Fits", (k - 1) * len(requests) + m, folds * len(requests))
                fitted = _fit_fold(training, request, settings[request.model], k, show)
                results.add_model(request.model, k, fitted, training, rows, unscored)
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


def _fit_fold(training: Cohort, request: Request, settings: Any, k: int, show: Progress) -> Fitted:
    def within(task: str, done: int, total: int) -> None:
        show(f"Fold {k}, {request.model}: {task}", done, total)

    try:
        return module(request.model, "fit").fit(
            training, replace(request, progress=within), settings
        )
    except InputError as error:
        raise InputError(f"Cannot fit '{request.model}' without fold {k}. {error}") from error
