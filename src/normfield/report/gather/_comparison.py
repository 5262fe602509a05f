"""The cross-validation that a report shows: the user's, or a quick one of its own."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield._messages import log, note
from normfield.cohort import Cohort
from normfield.models import NORMATIVE
from normfield.models.normative import is_surface
from normfield.output import SavedModel, read_tables
from normfield.report.gather._groups import within
from normfield.space import Space
from normfield.validation import cross_validate

Validation = Mapping[str, pd.DataFrame]

_RIVALS = ("spatial", "longitudinal", "independent")
_FOLDS = 5
_FEWEST_SUBJECTS = 20
_MOST_CELLS, _MOST_LOCATIONS = 300_000, 3000
_QUICK = {"proposals": 128, "points": 8}
_METRICS = {"model", "metric", "value", "se", "n"}
_HOW = "Run 'normfield validate ... --out DIR', and give the report --validation DIR."


@dataclass(frozen=True)
class Comparison:
    """The tables of a cross-validation, and sentences on their source or why there are none.

    Attributes:
        is_of_model: Whether the report's own model, with its formula, is among those validated.
    """

    tables: Validation
    account: list[str]
    is_of_model: bool = False


def with_rivals(model: str, space: Space) -> list[str]:
    """A model, and if it is a normative one, the simpler ones that these locations allow."""
    allowed = [name for name in _RIVALS if name != "spatial" or space.edges is not None]
    comparable = model in NORMATIVE and len(space) > 1 and not is_surface(space)
    return list(dict.fromkeys([model, *(allowed if comparable else [])]))


def given_comparison(validation: str | os.PathLike | Validation, model: SavedModel) -> Comparison:
    """The output of ``validate``, checked against the model."""
    is_folder = isinstance(validation, str | os.PathLike)
    tables = read_tables(validation) if isinstance(validation, str | os.PathLike) else validation
    name = f"'{validation}'" if is_folder else "The validation"
    if "metrics" not in tables or not set(tables["metrics"]) >= _METRICS:
        raise InputError(f"{name} holds no table of metrics from 'normfield validate'. {_HOW}")
    if "heldout" in tables and not tables["heldout"]["region"].isin(model.space.names).all():
        raise InputError(f"{name} is of other regions than the model's. {_HOW}")
    mismatch = _mismatch(tables, model)
    note(mismatch)
    return Comparison(tables, [_account(tables), *mismatch], not mismatch)


def _mismatch(tables: Validation, model: SavedModel) -> list[str]:
    """A sentence if the validation says nothing about this model."""
    if model.name not in set(tables["metrics"]["model"]):
        return [f"This report's model, '{model.name}', is not among those validated."]
    folds, formula = tables.get("folds", pd.DataFrame()), model.request.formula
    if formula and "formula" in folds:
        for other in folds.loc[folds["model"] == model.name, "formula"].dropna().astype(str):
            if _terms(other) != _terms(formula):
                return [f"The validation used the formula '{other}', but this model '{formula}'."]
    return []


def _terms(formula: str) -> set[str]:
    return set("".join(formula.split()).lstrip("~").split("+"))


def quick_comparison(
    model: SavedModel, fitted_on: Cohort | None, wanted: bool, seed: int
) -> Comparison:
    """Cross-validate against the simpler models where that is cheap, or else say why not.

    ``fitted_on`` is the model's own reference cohort, if the report's tables hold it.
    """
    if not wanted:
        return Comparison({}, [f"No comparison was asked for. {_HOW}"])
    if model.name not in NORMATIVE or len(model.space) > _MOST_LOCATIONS:
        return Comparison(
            {}, [f"This model is slow to refit, so the report does not validate it. {_HOW}"]
        )
    if fitted_on is None:
        return Comparison({}, [f"These are not the tables that the model was fitted to. {_HOW}"])
    if len(fitted_on.subjects) < _FEWEST_SUBJECTS:
        return Comparison(
            {}, [f"With under {_FEWEST_SUBJECTS} reference subjects, none was run. {_HOW}"]
        )
    order = np.random.default_rng(seed).permutation(len(fitted_on.subjects))
    cohort = fitted_on.take(within(fitted_on, order, _MOST_CELLS / len(model.space), 100))
    names = with_rivals(model.name, model.space)
    requests = [replace(model.request, model=name, inference="auto") for name in names]
    log.info(f"Cross-validating {', '.join(names)}; --no-compare skips this.")
    try:
        tables = cross_validate(cohort, requests, model.options | _QUICK, _FOLDS, seed)
    except InputError as error:
        log.warning(f"The report has no model comparison. {error}")
        return Comparison({}, [f"The report's own cross-validation stopped. {error}", _HOW])
    text = [f"{_account(tables)} The report ran it, with the model's settings and fewer draws."]
    if len(cohort) < len(fitted_on):
        text.append(f"They are a random sample of {len(fitted_on.subjects):,}. For all: {_HOW}")
    return Comparison(tables, text, is_of_model=True)


def _account(tables: Validation) -> str:
    if "folds" not in tables:
        return "Cross-validation by subject."
    folds = tables["folds"].drop_duplicates("fold")
    return (
        f"Cross-validation in {len(folds)} folds: each of {folds['scored'].sum():,} reference "
        "subjects was scored by models fitted without them."
    )
