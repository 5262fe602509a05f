"""``normfield fit``."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from normfield._design import columns_of
from normfield._errors import InputError, suggestion
from normfield.api import _data, _options
from normfield.api._messages import log, note, progress
from normfield.api._model import Model, fingerprint
from normfield.api._modelfile import is_model_file
from normfield.api._output import check_target
from normfield.api._reference import Reference, Rule
from normfield.models._contract import Fitted, Request
from normfield.models._registry import module
from normfield.readers._flags import profile
from normfield.readers._recipe import Reading

_ENGINES = ("auto", "nuts")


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
        formula: The covariates of the mean, as in ``"age + sex"``.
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
    rule, named = Reference.parse(reference), _options.covariates([model], options)
    if out is not None:
        check_target(out, _data.input_paths(tables, reading), is_model_file)
    found = read_reference(tables, reading, formula, rule, named)
    cohort = found.cohort
    with progress() as show:
        settings = _options.settings(model, options, cohort.space)
        fitted = module(model, "fit").fit(cohort, replace(request, progress=show), settings)
    tell_diagnostics(model, fitted)
    request = replace(request, formula=fitted.diagnostics().get("formula", formula))
    columns = used_columns(request.formula, named, list(cohort.covariates))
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


def checked(request: Request) -> Request:
    """The request, if its shared choices are possible."""
    if request.inference not in _ENGINES:
        hint = suggestion(request.inference, _ENGINES)
        raise InputError(f"There is no --inference '{request.inference}'. {hint}")
    return replace(request, seed=checked_seed(request.seed))


def checked_seed(seed: int) -> int:
    """The seed, if every random number generator here takes it."""
    if not isinstance(seed, Integral) or not 0 <= int(seed) < 2**32:
        raise InputError(f"--seed must be a whole number from 0 to {2**32 - 1}; got {seed}.")
    return int(seed)


def read_reference(
    tables: Iterable[_data.Tables],
    reading: Mapping[str, Any],
    formula: str | None,
    rule: Reference,
    named: Sequence[str],
) -> Reading:
    """Read tables, and keep the reference visits that have every covariate in use."""

    def needed(available: Sequence[str]) -> list[str]:
        return [*used_columns(formula, named, available), *rule.values]

    found = _data.for_fitting(tables, reading, needed)
    columns = used_columns(formula, named, list(found.cohort.covariates))
    return replace(found, cohort=_data.complete(rule.pick(found.cohort), columns))


def used_columns(
    formula: str | None, named: Sequence[str], available: Sequence[str]
) -> tuple[str, ...]:
    """The covariates of the formula, if there is one, and those ``named`` by options."""
    in_formula = () if formula is None else columns_of(formula, map(str, available))
    return tuple(dict.fromkeys([*in_formula, *named]))


def tell_diagnostics(name: str, fitted: Fitted) -> None:
    """Say how a fit went."""
    diagnostics = fitted.diagnostics()
    log.info(f"Fitted '{name}' ({diagnostics['engine']}).")
    note(diagnostics["notes"])
    warn_unconverged(fitted)


def warn_unconverged(fitted: Fitted) -> None:
    """Say so, wherever a model is used, if its fit did not converge."""
    if not fitted.diagnostics()["converged"]:
        log.warning("This model's fit has not converged; do not rely on its results.")
