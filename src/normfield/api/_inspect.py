"""``normfield inspect``."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from normfield._errors import count, listing
from normfield.atlas import identify, is_intracranial, is_total
from normfield.inputs import Tables, flatten, recipe_of
from normfield.readers import SEX_NAMES, is_age, matching, read

_SMALLEST_GROUP = 4
_MOST_LINES = 30


def account(tables: Iterable[Tables], reading: Mapping[str, Any]) -> str:
    """The facts, the regions and other columns, and all that was set aside or is in doubt."""
    data = read(flatten(tables), recipe_of(reading))
    cohort = data.cohort
    sections = {
        "Read": _aligned([*data.facts, ("region names", listing(cohort.space.names, most=3))]),
        "Other columns": _aligned(_other_columns(cohort.covariates)),
        "Notes": [f"- {sentence}" for sentence in data.notes],
    }
    blocks = (f"{title}\n  " + "\n  ".join(lines) for title, lines in sections.items() if lines)
    return "\n\n".join(blocks)


def _other_columns(covariates: pd.DataFrame) -> list[tuple[str, str]]:
    """A line for each column, or for each group of like columns."""
    groups = defaultdict(list)
    for name in map(str, covariates):
        groups[_group(name)].append(name)
    large = {label: own for label, own in groups.items() if len(own) >= _SMALLEST_GROUP}
    single = [name for name in map(str, covariates) if _group(name) not in large]
    if len(single) > _MOST_LINES:
        single.sort(key=lambda name: not (is_age(name) or matching(SEX_NAMES, [name])))
        single, large["further columns"] = single[:_MOST_LINES], single[_MOST_LINES:]
    lines = [(name, _described(covariates[name])) for name in single]
    return lines + [
        (g, f"{count(len(own), 'column')}: {listing(own, 3)}") for g, own in large.items()
    ]


def _group(name: str) -> str:
    if region := identify(name):
        cortical = region.measure or region.affix or "cortical"
        return f"{'subcortical' if region.atlas == 'aseg' else cortical}, not taken"
    if is_total(name) and not is_intracranial(name):
        return "totals and other labels"
    return re.sub(r"\d+", "*", name)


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
        levels = (" ".join(level.split()) for level in sorted(present.astype(str).unique()))
        text = listing(level if len(level) <= 40 else f"{level[:37]}..." for level in levels)
    gaps = len(column) - len(present)
    return f"{text} ({gaps:,} missing)" if gaps else text
