"""What ``fit`` and ``validate`` settle first: the reference cohort, and each model's request."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from normfield._design import columns_of
from normfield._errors import InputError, listing, suggestion
from normfield._messages import log, note
from normfield.cohort import Cohort
from normfield.inputs import _data, _options
from normfield.inputs._formula import default_columns, default_formulas
from normfield.inputs._reference import Reference
from normfield.inputs._sites import sites_without_controls
from normfield.models import NORMATIVE, WITHOUT_FORMULA, Request
from normfield.readers import ONE_VISIT, Reading, find, informative, parts_of

_ENGINES = ("auto", "nuts")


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


def prepare(
    tables: Iterable[_data.Tables],
    reading: Mapping[str, Any],
    requests: Sequence[Request],
    options: Mapping[str, Any],
    rule: Reference,
) -> tuple[Reading, list[Request]]:
    """The reference visits that have every covariate in use, and requests with final formulas."""
    requests = _formulas_where_taken(requests)
    defaulting = any(map(_takes_default, requests))

    def in_use(available: Sequence[str]) -> list[str]:
        return [column for r in requests for column in used_columns(r, options, available)]

    def needed(available: Sequence[str]) -> list[str]:
        others = [find(column, available) for column in rule.columns]
        others += default_columns(available) if defaulting else []
        return [*in_use(available), *filter(None, others)]

    # The basis model treats each image alone, and smooths over the whole mask.
    only_basis = all(request.model == "basis" for request in requests)
    data = _data.for_fitting(tables, reading, needed, unsaid=[ONE_VISIT] * only_basis)
    if data.cohort.site is not None:
        _require_site_effects(requests)
    everyone, data = data.cohort, replace(data, cohort=rule.pick(data.cohort))
    note(sites_without_controls(everyone, rule.mask(everyone)))
    if defaulting:
        models = [r.model for r in requests if _takes_default(r)]
        formulas = default_formulas(data.cohort, data.recipe.time, models)
        requests = [replace(r, formula=formulas.get(r.model, r.formula)) for r in requests]
    columns = list(dict.fromkeys(in_use(list(data.cohort.covariates))))
    kept = {*columns, data.recipe.site, *parts_of(data.recipe.site)}
    levels = {column: spelt for column, spelt in data.recipe.levels.items() if column in kept}
    cohort, recipe = _data.complete(data.cohort, columns), replace(data.recipe, levels=levels)
    if not (only_basis and cohort.space.grid):
        cohort = _varying(cohort)
    return replace(data, cohort=cohort, recipe=recipe), requests


def used_columns(
    request: Request, options: Mapping[str, Any], available: Iterable[str]
) -> tuple[str, ...]:
    """The covariates of the formula, if there is one, and those that options name."""
    formulas = filter(None, [request.formula, *_options.option_formulas(request.model, options)])
    available = list(map(str, available))
    formula = [column for text in formulas for column in columns_of(text, available)]
    return tuple(dict.fromkeys([*formula, *_options.option_covariates(request.model, options)]))


def _varying(cohort: Cohort) -> Cohort:
    """Set aside the locations that are empty or constant in these visits."""
    noun = "region" if cohort.space.grid is None else "image location"
    kept = informative(cohort.values, cohort.space.names, " of the reference", noun)
    if not kept.any():
        raise InputError(f"Every {noun} is empty or constant in the visits to be fitted.")
    return cohort if kept.all() else cohort.at(np.flatnonzero(kept))


def _require_site_effects(requests: Sequence[Request]) -> None:
    for model in (r.model for r in requests if r.model not in NORMATIVE):
        other = "" if model in WITHOUT_FORMULA else " and add the column to --formula"
        raise InputError(
            f"The model '{model}' has no site effects. Drop --site{other}, or use --model extended."
        )


def _takes_default(request: Request) -> bool:
    return request.formula is None and request.model in NORMATIVE


def _formulas_where_taken(requests: Sequence[Request]) -> list[Request]:
    """In a comparison, a model without covariates ignores the formula. Alone, it refuses it."""
    spared = [r.model for r in requests if r.formula and r.model in WITHOUT_FORMULA]
    if len(spared) in (0, len(requests)):
        return list(requests)
    log.warning(f"The formula does not apply to {listing(spared)}.")
    return [replace(r, formula=None) if r.model in spared else r for r in requests]
