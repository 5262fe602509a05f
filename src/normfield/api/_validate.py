"""``normfield validate``: cross-validation by subject."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from normfield._errors import InputError
from normfield._process import one_blas_thread
from normfield.inputs import (
    Reference,
    Rule,
    Tables,
    check_options,
    checked,
    input_paths,
    normalised_options,
    prepare,
)
from normfield.models import Request
from normfield.output import Folder
from normfield.validation import cross_validate

_TABLES = (
    "metrics",
    "by_region",
    "by_site",
    "calibration",
    "folds",
    "heldout",
    "heldout_maps",
    "heldout_subjects",
)


@one_blas_thread()
def validate(
    *tables: Tables,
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
    """Compare models on subjects that they were not fitted to, by cross-validation.

    Args:
        *tables: Paths, data frames, or one ``Cohort``.
        models: The names of the models to compare. All get the same folds.
        folds: How many parts the reference subjects are split into. Each part is scored by a
            model that is fitted to the others.
        formula: The covariates of the mean, as in ``"age + sex"``.
        reference: Which visits to use, if not all, written as for [`fit`][normfield.fit].
        options: The models' own settings. Each goes to those of the models that take it.
        inference: ``auto`` or ``nuts``, as for ``fit``.
        standardize: Whether each region is scaled to unit variance for the fits.
        seed: The same seed and data give the same folds and results.
        out: A folder for the tables, which are written as CSV.
        **reading: The reading options of [`read`][normfield.read].

    Returns:
        The tables ``metrics``, ``by_region`` (not for images), ``by_site`` (if there are sites),
            ``calibration``, ``folds``, ``heldout``, ``heldout_maps`` and ``heldout_subjects``.

    Raises:
        InputError: If the data cannot be read, or do not suit a model or the number of folds.

    Examples:
        >>> results = normfield.validate(
        ...     "cohort.csv", models=["spatial", "regionwise"], folds=3, reference="group=control"
        ... )
        >>> table = results["metrics"].pivot(index="metric", columns="model", values="value")
        >>> variance = table.loc["z_population_var", "spatial"]  # should be near 1
    """
    names = [models] if isinstance(models, str) else list(dict.fromkeys(models))
    if not names:
        raise InputError("Name at least one model to validate.")
    requests = [checked(Request(name, formula, inference, standardize, seed)) for name in names]
    options = normalised_options(options)
    check_options(names, options)
    folder = None if out is None else Folder(out, "validate", input_paths(tables, reading))
    if folder:
        folder.check(*(f"{name}.csv" for name in _TABLES))
    data, requests = prepare(tables, reading, requests, options, Reference.parse(reference))
    results = cross_validate(data.cohort, requests, options, folds, seed)
    if folder:
        with folder:
            for name, frame in results.items():
                folder.append(f"{name}.csv", frame)
    return results
