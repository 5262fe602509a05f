"""Which columns are the regions."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase

import pandas as pd

from normfield._errors import InputError, count, listing, suggestion
from normfield.atlas import ATLASES, belongs, identify, in_atlas_order, is_total, measure_of
from normfield.readers._columns import (
    SESSION_NAMES,
    find,
    identity,
    is_category,
    matching,
    natural,
    visible,
)
from normfield.readers._covariates import WAVE
from normfield.readers._recipe import Recipe
from normfield.readers._table import Table
from normfield.readers._time import time_columns
from normfield.readers._wording import named
from normfield.space import Space

_SMALLEST_FAMILY = 3


def choose_regions(
    tables: Sequence[Table], recipe: Recipe, mapped: Collection[str], notes: list[str]
) -> list[str]:
    """The region columns, in an order that ignores the files'.

    Args:
        mapped: The names in the user's graph or coordinates file.
    """
    columns = sorted({c for table in tables for c in visible(table.frame)}, key=natural)
    if recipe.regions:
        chosen = _asked_for(tables, columns, recipe, notes)
    else:
        columns = [column for column in columns if not is_total(column)]
        listed = {column for table in tables for column in table.regions}
        chosen = _of_atlas(columns, recipe, notes) or _others(
            tables, columns, listed, mapped, recipe
        )
    return in_atlas_order(chosen)


def _asked_for(
    tables: Sequence[Table], columns: list[str], recipe: Recipe, notes: list[str]
) -> list[str]:
    """The columns that --regions names, or matches. A pattern never takes a total, time or code."""
    reserved = {c for table in tables for c in time_columns(table.frame, recipe)}
    reserved |= {c for c in columns if is_category(c, recipe)}
    reserved.update(matching("|".join(SESSION_NAMES), columns))
    exact, matched = set(), set()
    patterns = [
        p for given in recipe.regions for p in ([given] if given in columns else given.split(","))
    ]
    for pattern in filter(None, map(str.strip, patterns)):
        wild = pattern not in columns and any(mark in pattern for mark in "*?[")
        if not wild and (column := find(pattern, columns)):
            exact.add(column)
        elif found := [c for c in columns if fnmatchcase(c.casefold(), pattern.casefold())]:
            matched.update(found)
        else:
            advice = (
                f"The columns are {listing(columns, 8)}." if wild else suggestion(pattern, columns)
            )
            raise InputError(f"--regions '{pattern}' matches no column. {advice}")
    matched = {c for c in matched - exact if _is_measure(c, recipe)}
    words = {c for c in matched if not identify(c) and _holds_words(c, tables)}
    if spare := {c for c in matched if is_total(c) or c in reserved} | words:
        notes.append(
            f"Matched by --regions, but totals or covariates, not regions: {named(spare)}."
        )
    if not (chosen := exact | (matched - spare)):
        raise InputError(f"--regions {listing(recipe.regions)} leaves no region. Widen it.")
    return sorted(chosen, key=natural)


def _is_measure(column: str, recipe: Recipe) -> bool:
    wanted = recipe.measure and (measure_of(recipe.measure) or recipe.measure)
    return not wanted or measure_of(column) in (None, wanted)


def _holds_words(column: str, tables: Sequence[Table]) -> bool:
    """Whether a column is text, as opposed to numbers with a stray word among them."""
    cells = [table.frame[column] for table in tables if column in table.frame]
    if any(pd.api.types.is_numeric_dtype(part) for part in cells):
        return False
    return not any(part.astype(str).str.fullmatch(r"[-+]?[\d.,]+").any() for part in cells)


def _of_atlas(columns: list[str], recipe: Recipe, notes: list[str]) -> list[str]:
    """The columns of one atlas and one measure. Of several measures, thickness."""
    known = {column: region for column in columns if (region := identify(column))}
    if not known:
        return []
    wanted = [c for c in known if _is_measure(c, recipe)]
    wanted = [c for c in wanted if not recipe.atlas or belongs(c, recipe.atlas)]
    cortex = {known[column].atlas for column in wanted} - {"aseg"}
    if not wanted or (recipe.atlas not in (None, "aseg") and not cortex and not recipe.measure):
        held = sorted({f"{ATLASES[r.atlas]} {r.measure or ''}".strip() for r in known.values()})
        raise InputError(f"No column fits --atlas and --measure. The data hold {listing(held)}.")
    if len(cortex) > 1:
        raise InputError(f"The data hold the atlases {named(cortex)}. Choose one with --atlas.")
    measure = {column: known[column].measure or "thickness" for column in wanted}
    if len(measures := set(measure.values())) > 1:
        if "thickness" not in measures:
            raise InputError(f"The data hold {named(measures)}. Choose one with --measure.")
        wanted = [column for column in wanted if measure[column] == "thickness"]
        notes.append(
            f"The regions are the thicknesses; {named(measures - {'thickness'})} can be chosen "
            "instead with --measure."
        )
    kinds = {measure_of(column) for column in wanted} - {None}
    if strangers := [c for c in columns if c not in known and measure_of(c) in kinds]:
        notes.append(
            f"Not taken for regions, as no atlas has their names: {named(strangers)}. "
            "--regions can include them."
        )
    return wanted


def _others(
    tables: Sequence[Table],
    columns: list[str],
    listed: Collection[str],
    mapped: Collection[str],
    recipe: Recipe,
) -> list[str]:
    """Outside the atlases: a long table's regions, or one family of like-named columns."""
    if listed:
        return [column for column in columns if column in listed and _is_measure(column, recipe)]
    families = defaultdict(list)
    for column in columns:
        if measure_of(column) and _is_measure(column, recipe):
            families["*" + re.split(r"[\W_]+", column)[-1]].append(column)
        elif re.search(r"\d", column) and not WAVE.fullmatch(column):
            families[re.sub(r"\d+", "*", column.casefold())].append(column)
    large = {
        pattern: members
        for pattern, members in families.items()
        if len(members) >= _SMALLEST_FAMILY and not pattern.endswith("_sd")
    }
    keys = set(map(identity, mapped))
    if in_map := {column for column in columns if identity(column) in keys}:
        touched = [c for members in large.values() if in_map & set(members) for c in members]
        return sorted(in_map | set(touched), key=natural)
    if len(large) == 1:
        return next(iter(large.values()))
    found = (
        f"may be {listing(sorted(large))}"
        if large
        else f"are not clear among {listing(columns, 8)}"
    )
    raise InputError(
        f"The regions of '{tables[0].name}' {found}. Name them with --regions, "
        "or for a long table give --region-column and --value-column."
    )


def fitted_regions(tables: Sequence[Table], space: Space, notes: list[str]) -> dict[str, str]:
    """The column that holds each fitted region, under any spelling, for those that are there."""
    columns = sorted({column for table in tables for column in visible(table.frame)})
    spelt = {identity(column): column for column in columns} | {c: c for c in columns}
    found = {name: spelt.get(name) or spelt.get(identity(name)) for name in space.names}
    absent = [name for name, column in found.items() if column is None]
    if len(absent) == len(space):
        raise InputError(
            f"'{tables[0].name}' has none of the model's regions ({listing(absent, 3)}). "
            "Give the same measure and atlas as in the fit."
        )
    if absent:
        notes.append(
            f"The data lack {len(absent):,} of the model's {count(len(space), 'region')} "
            f"({listing(absent)}), which count as missing."
        )
    return {name: column for name, column in found.items() if column}
