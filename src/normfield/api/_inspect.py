"""``normfield inspect``."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from normfield._errors import listing
from normfield.atlas import identify
from normfield.inputs import Tables, flatten, recipe_of
from normfield.readers import read


def account(tables: Iterable[Tables], reading: Mapping[str, Any]) -> str:
    """The facts, the regions and other columns, and all that was set aside or is in doubt."""
    found = read(flatten(tables), recipe_of(reading))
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
