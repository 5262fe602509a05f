"""``normfield fit``."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from normfield._messages import log, progress
from normfield._process import one_blas_thread
from normfield.api._model import Model
from normfield.inputs import (
    Reference,
    Rule,
    Tables,
    check_options,
    checked,
    input_paths,
    normalised_options,
    prepare,
    settings_of,
    sizes,
    storable_options,
    used_columns,
)
from normfield.models import NORMATIVE, Request, package, tell_diagnostics
from normfield.output import SavedModel, check_target, fingerprint, is_model_file
from normfield.readers import profile
from normfield.validation import confounding, miscalibration, with_site_ages


@one_blas_thread()
def fit(
    *tables: Tables,
    model: str = "extended",
    formula: str | None = None,
    reference: Rule = None,
    options: Mapping[str, Any] | None = None,
    inference: str = "auto",
    standardize: bool = True,
    seed: int = 0,
    out: str | os.PathLike | None = None,
    **reading: Any,
) -> Model:
    """Fit a model to a reference cohort, which is the group of people who define what is normal.

    Args:
        *tables: Paths, data frames, or one ``Cohort``.
        model: ``extended``, ``spatial``, ``longitudinal``, ``independent``, ``regionwise``,
            ``shreve``, ``stgp`` or ``basis``.
        formula: The covariates of the mean, as in ``"age + sex"``. The first five models
            default to the columns that are recognised as age and sex.
        reference: Which visits to fit, if not all. It is a rule such as ``"group=control"`` or
            ``"age>=50"``, a list of rules, or a dict such as ``{"group": "control"}``.
        options: The model's own settings by name, as its page lists them.
        inference: ``auto`` lets the model choose how to compute its posterior, and ``nuts`` asks
            for Markov chains from the No-U-Turn sampler.
        standardize: Whether each region is scaled to unit variance for the fit. Results are in
            the data's units either way.
        seed: The same seed and data give the same model.
        out: Where to save the model file, if anywhere.
        **reading: The reading options of [`read`][normfield.read].

    Returns:
        The fitted model. One that has not converged is returned too, with a warning.

    Raises:
        InputError: If the data cannot be read, or do not suit the model or its settings.

    Examples:
        >>> model = normfield.fit("cohort.csv", formula="age + sex", reference="group=control")
        >>> model.name, model.diagnostics()["converged"]
        ('extended', True)
    """
    request = checked(Request(model, formula, inference, standardize, seed))
    options = normalised_options(options)
    check_options([model], options)
    rule = Reference.parse(reference)
    if out is not None:
        check_target(out, input_paths(tables, reading), is_model_file)
    data, (request,) = prepare(tables, reading, [request], options, rule)
    cohort = data.cohort
    with progress() as show:
        settings = settings_of(model, options, cohort.space)
        fitted = package(model).fit(cohort, replace(request, progress=show), settings)
    columns = used_columns(request, options, cohort.covariates)
    if model in NORMATIVE:
        doubts = confounding(cohort, columns) + miscalibration(fitted, cohort, model, seed)
        fitted = fitted.with_notes(doubts)
    tell_diagnostics(model, fitted)
    result = SavedModel(
        fitted=fitted,
        request=request,
        options=storable_options(model, options),
        space=cohort.space,
        recipe=data.recipe,
        reference=rule,
        columns=columns,
        profile=with_site_ages(profile(cohort, columns), cohort),
        facts=sizes(cohort),
        fingerprint=fingerprint(cohort),
    )
    if out is not None:
        result.write(Path(out))
        log.info(f"Wrote {out}.")
    return Model(result)
