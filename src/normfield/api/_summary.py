"""``normfield summary``."""

from pathlib import Path

import pandas as pd

from normfield._errors import InputError, suggestion
from normfield.api._model import as_model
from normfield.models import warn_unconverged


def model_table(path: Path, name: str) -> pd.DataFrame:
    """The model's ``summary``, its ``diagnostics``, or one of its own tables."""
    model = as_model(path)
    warn_unconverged(model.fitted)
    if name == "summary":
        return model.fitted.summary()
    diagnostics = model.fitted.diagnostics()
    notes = [("note", sentence) for sentence in diagnostics.pop("notes")]
    rows = [("model", model.name), *model.facts, *diagnostics.items(), *notes]
    tables = {
        "diagnostics": pd.DataFrame(rows, columns=["name", "value"]).map(str),
        **model.fitted.tables(),
    }
    if name not in tables:
        hint = suggestion(name, ["summary", *tables])
        raise InputError(f"This '{model.name}' model has no table '{name}'. {hint}")
    return tables[name]
