"""``normfield summary``."""

import pandas as pd

from normfield._errors import InputError, suggestion
from normfield.api._messages import warn_unconverged
from normfield.api._model import Model


def model_table(model: Model, name: str) -> pd.DataFrame:
    """The model's ``summary``, its ``diagnostics``, or one of its own tables."""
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
