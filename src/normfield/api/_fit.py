"""``normfield fit``."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from normfield._process import one_blas_thread
from normfield.api import _data, _options
from normfield.api._messages import log, progress, tell_diagnostics
from normfield.api._model import Model, fingerprint
from normfield.api._modelfile import is_model_file
from normfield.api._output import check_target
from normfield.api._plan import checked, prepare, used_columns
from normfield.api._reference import Reference, Rule
from normfield.models._contract import Request
from normfield.models._registry import module
from normfield.readers._flags import profile


@one_blas_thread()
def fit(
    *tables: _data.Tables,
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
    """Fit a model to a reference cohort.

    Args:
        tables: Paths, data frames, or one ``Cohort``.
        model: ``extended``, ``spatial``, ``longitudinal``, ``independent``, ``regionwise``,
            ``shreve``, ``stgp`` or ``basis``.
        formula: The covariates of the mean, as in ``"age + sex"``. The first five models
            default to the age and sex columns that are recognised.
        reference: Fit only these visits: ``"group=control"`` or ``{"group": "control"}``.
        options: The model's own settings, as ``--option`` takes them.
        inference: ``auto`` or ``nuts``.
        standardize: Whether each region is scaled to unit variance for the fit.
        seed: The same seed and data give the same model.
        out: Where to save the model file, if anywhere.
        reading: The reading options of ``normfield.read``.
    """
    request = checked(Request(model, formula, inference, standardize, seed))
    options = _options.normalised(options)
    _options.check([model], options)
    rule = Reference.parse(reference)
    if out is not None:
        check_target(out, _data.input_paths(tables, reading), is_model_file)
    found, (request,) = prepare(tables, reading, [request], options, rule)
    cohort = found.cohort
    with progress() as show:
        settings = _options.settings(model, options, cohort.space)
        fitted = module(model, "fit").fit(cohort, replace(request, progress=show), settings)
    tell_diagnostics(model, fitted)
    columns = used_columns(request, options, cohort.covariates)
    result = Model(
        _fitted=fitted,
        _request=request,
        _options=_options.storable(model, options),
        _space=cohort.space,
        _recipe=found.recipe,
        _reference=rule,
        _columns=columns,
        _profile=profile(cohort, columns),
        _facts=_data.sizes(cohort),
        _fingerprint=fingerprint(cohort),
    )
    if out is not None:
        result._write(Path(out))
        log.info(f"Wrote {out}.")
    return result
