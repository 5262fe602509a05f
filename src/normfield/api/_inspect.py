"""What ``inspect`` shows of tables, and ``summary`` of a model."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from normfield._errors import InputError, listing, suggestion
from normfield.api import _data
from normfield.atlas._names import identify
from normfield.readers import _read

if TYPE_CHECKING:
    from normfield.api._model import Model


def account(tables: Iterable[_data.Tables], reading: Mapping[str, Any]) -> str:
    """The facts, the regions and other columns, and all that was set aside or is in doubt."""
    found = _read.read(_data.flatten(tables), _data.recipe_of(reading))
    cohort = found.cohort
    unused = [name for name in cohort.covariates if identify(str(name))]
    others = [(str(n), _described(c)) for n, c in cohort.covariates.drop(columns=unused).items()]
    others += [("measures not taken", listing(unused, most=3))] if unused else []
    sections = {
        "Read": _aligned([*found.facts, ("region names", listing(cohort.space.names, most=3))]),
        "Other columns": _aligned(others),
        "Notes": [f"- {sentence}" for sentence in found.notes],
    }
    blocks = (f"{title}\n  " + "\n  ".join(lines) for title, lines in sections.items() if lines)
    return "\n\n".join(blocks)


def model_table(model: "Model", name: str) -> pd.DataFrame:
    """The model's ``summary``, its ``diagnostics``, or one of its own tables."""
    from normfield.api._fit import warn_unconverged

    warn_unconverged(model._fitted)
    if name == "summary":
        return model.summary()
    diagnostics = model.diagnostics()
    notes = [("note", sentence) for sentence in diagnostics.pop("notes")]
    rows = [("model", model.name), *model._facts, *diagnostics.items(), *notes]
    tables = {
        "diagnostics": pd.DataFrame(rows, columns=["name", "value"]).map(str),
        **model.tables(),
    }
    if name not in tables:
        hint = suggestion(name, ["summary", *tables])
        raise InputError(f"This '{model.name}' model has no table '{name}'. {hint}")
    return tables[name]


def _aligned(pairs: list[tuple[str, str]]) -> list[str]:
    width = max((len(label) for label, _ in pairs), default=0)
    return [f"{label:<{width}}  {value}" for label, value in pairs]


def _described(column: pd.Series) -> str:
    present = column.dropna()
    if present.empty:
        return "empty"
    if pd.api.types.is_numeric_dtype(column):
        text = f"{present.min():g} to {present.max():g}"
    else:
        text = listing(sorted(present.astype(str).unique()))
    gaps = len(column) - len(present)
    return f"{text} ({gaps:,} missing)" if gaps else text
