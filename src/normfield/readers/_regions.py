"""Which columns are the regions, and which measure each holds."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from normfield._errors import InputError, count, listing, suggestion
from normfield.atlas import ATLASES, Region, belongs, identify, in_atlas_order, is_total, measure_of
from normfield.readers._columns import (
    SESSION_NAMES,
    WAVE,
    find,
    identity,
    is_category,
    is_scan_name,
    matching,
    parts_of,
    visible,
)
from normfield.readers._notes import add_note, named, natural
from normfield.readers._recipe import Recipe
from normfield.readers._table import Table
from normfield.readers._time import time_columns

_SMALLEST_FAMILY = 3
_SUBCORTICAL = "subcortical"
# UK Biobank's field-instance.array, as its own tools, R and Stata spell it.
_BIOBANK_FIELD = re.compile(r"\d+-\d\.\d+|(f[._]|x|n_)\d+[._]\d[._]\d+|(participant\.)?p\d+_i\d.*")


@dataclass(frozen=True)
class _Wanted:
    """What ``--measure`` asks for, and what the cortical columns hold whose names do not say."""

    measures: tuple[str, ...]
    implied: str | None

    def measure(self, column: str) -> str | None:
        """The measure that a column holds, if it is known."""
        if region := identify(column):
            return region.kind if region.atlas == "aseg" else region.measure or self.implied
        return measure_of(column)

    def fits(self, column: str, measures: Collection[str] | None = None) -> bool:
        """Whether a column may hold one of the measures. By default, of those asked for."""
        own, region = self.measure(column), identify(column)

        def holds(measure: str) -> bool:
            if measure == _SUBCORTICAL:
                return region is not None and region.atlas == "aseg"
            if measure_of(measure):
                return own in (None, measure)
            return measure in re.split(r"[\W_]+", column.casefold())

        return not self.measures or any(map(holds, measures or self.measures))


def choose_regions(
    tables: Sequence[Table], recipe: Recipe, mapped: Collection[str]
) -> tuple[list[str], str | None]:
    """The region columns, in an order that ignores the files', and the implied measure.

    Args:
        mapped: The names in the user's graph or coordinates file.
    """
    columns = sorted({c for table in tables for c in visible(table.frame)}, key=natural)
    wanted = _wanted(tables, columns, recipe)
    if recipe.regions:
        chosen = _asked_for(tables, columns, wanted, recipe)
    else:
        columns = [column for column in columns if not is_total(column)]
        listed = {column for table in tables for column in table.regions}
        keys = set(map(identity, mapped))
        in_map = {column for column in columns if keys and identity(column) in keys}
        families = _families(columns, wanted)
        known = _atlas_columns(columns, families, others=bool(listed or in_map))
        if known:
            chosen = _of_atlas(known, wanted, recipe.atlas)
            _name_strangers(columns, chosen, listed, wanted)
        elif listed:
            chosen = [column for column in columns if column in listed and wanted.fits(column)]
        else:
            chosen = _of_family(families, in_map, columns, tables[0].name)
    for measure in wanted.measures:
        if not any(wanted.fits(column, [measure]) for column in chosen):
            raise InputError(f"--measure {measure} fits none of the regions. {_held(columns)}")
    return in_atlas_order(chosen), wanted.implied


def _wanted(tables: Sequence[Table], columns: list[str], recipe: Recipe) -> _Wanted:
    """Columns such as ``ctx-lh-insula`` show their measure by their size, or by the user's word."""
    asked = tuple(measure_of(word) or word.casefold() for word in parts_of(recipe.measure))
    cortex = [(c, r) for c in columns if (r := identify(c)) and r.atlas != "aseg" and not r.affix]
    unsaid = [column for column, region in cortex if not region.measure]
    frames = (t.frame[t.frame.columns.intersection(unsaid)].select_dtypes("number") for t in tables)
    cells = np.concatenate([frame.head(1000).to_numpy(float).ravel() for frame in frames])
    if not (cells > 0).any():
        return _Wanted(asked, None)
    typical = np.median(cells[cells > 0])
    deep = any((region := identify(c)) and region.atlas == "aseg" for c in columns)
    as_synthseg = all(column.lower().startswith("ctx") for column in unsaid)
    if typical > 100 and as_synthseg:
        return _Wanted(asked, "volume")
    if 1 < typical < 5 and ("thickness" in asked or (deep and not as_synthseg)):
        return _Wanted(asked, "thickness")
    sizes = [measure for measure in asked if measure_of(measure)]
    return _Wanted(asked, sizes[0] if sizes else "volume" if typical > 100 and deep else None)


def _asked_for(
    tables: Sequence[Table], columns: list[str], wanted: _Wanted, recipe: Recipe
) -> list[str]:
    """The columns that --regions names, or matches. A pattern never takes a total, time or code."""
    reserved = {c for table in tables for c in time_columns(table.frame, recipe)}
    reserved |= {c for c in columns if is_category(c, recipe)}
    reserved.update(matching("|".join(SESSION_NAMES), columns))
    reserved.update(filter(None, (find(part, columns) for part in parts_of(recipe.subject))))
    exact, matched = set(), set()
    patterns = [
        p for given in recipe.regions for p in ([given] if given in columns else given.split(","))
    ]
    for pattern in filter(None, map(str.strip, patterns)):
        wild = pattern not in columns and any(mark in pattern for mark in "*?[")
        if not wild and (column := find(pattern, columns)):
            exact.add(column)
        elif fitting := [c for c in columns if fnmatchcase(c.casefold(), pattern.casefold())]:
            matched.update(fitting)
        else:
            advice = (
                f"The columns are {listing(columns, 8)}." if wild else suggestion(pattern, columns)
            )
            raise InputError(f"--regions '{pattern}' matches no column. {advice}")
    matched = set(filter(wanted.fits, matched - exact))
    words = {c for c in matched if not identify(c) and _holds_words(c, tables)}
    if spare := {c for c in matched if is_total(c) or c in reserved} | words:
        add_note(f"Matched by --regions, but totals or covariates, not regions: {named(spare)}.")
    if not (chosen := exact | (matched - spare)):
        raise InputError(f"--regions {listing(recipe.regions)} leaves no region. Widen it.")
    return sorted(chosen, key=natural)


def _holds_words(column: str, tables: Sequence[Table]) -> bool:
    """Whether a column is text, as opposed to numbers with a stray word among them."""
    cells = [table.frame[column] for table in tables if column in table.frame]
    if any(pd.api.types.is_numeric_dtype(part) for part in cells):
        return False
    return not any(part.astype(str).str.fullmatch(r"[-+]?[\d.,]+").any() for part in cells)


def _families(columns: list[str], wanted: _Wanted) -> dict[str, list[str]]:
    """The sets of like-named columns, such as ``l1`` to ``l54``, by their pattern."""
    families = defaultdict(list)
    for column in filter(wanted.fits, columns):
        if measure_of(column):
            families["*" + re.split(r"[\W_]+", column)[-1]].append(column)
        elif re.search(r"\d", column) and not WAVE.fullmatch(column):
            families[re.sub(r"\d+", "*", column.casefold())].append(column)
    return {
        pattern: members
        for pattern, members in families.items()
        if len(members) >= _SMALLEST_FAMILY and not pattern.endswith("_sd")
    }


def _atlas_columns(
    columns: list[str], families: dict[str, list[str]], others: bool
) -> dict[str, Region]:
    """The columns that name atlas regions, but for those that only seem to.

    Columns with further words in their names count as sets with the same words. ``z_lh_insula``
    yields to ``lh_insula``, and ``lh_anterior_insula`` to the other regions of its own atlas.

    Args:
        others: Whether a long layout or the user's graph names the regions in another way.
    """
    sets: dict[frozenset[str], dict[str, Region]] = defaultdict(dict)
    for column in columns:
        if region := identify(column):
            sets[frozenset(region.affix.split())][column] = region
    plain = sets.pop(frozenset(), {})
    if others and not plain:
        return {}
    says_measure = bool(plain) or any(r.measure for own in sets.values() for r in own.values())
    taken = {frozenset[str](): plain}
    for words in sorted(sets, key=len):
        simpler = {r.kind for fewer, own in taken.items() if fewer < words for r in own.values()}
        own = {
            column: region
            for column, region in sets[words].items()
            if region.kind not in simpler and (region.measure or not says_measure)
        }
        kin = {c for members in families.values() if own.keys() & set(members) for c in members}
        if len(own) >= max(_SMALLEST_FAMILY, sum(not identify(column) for column in kin)):
            taken[words] = own
    known = {column: region for own in taken.values() for column, region in own.items()}
    rivals = [
        p for p, members in families.items() if sum(not identify(c) for c in members) > len(known)
    ]
    if known and not plain and rivals:
        raise InputError(
            f"The regions may be {listing(known, 2)}, or {listing(rivals)}. Choose with --regions."
        )
    return known


def _of_atlas(known: dict[str, Region], wanted: _Wanted, atlas: str | None) -> list[str]:
    """The columns of one atlas and the measures asked for. By default, of several, thickness."""
    chosen = [c for c in known if wanted.fits(c) and (not atlas or belongs(c, atlas))]
    cortex = {known[column].atlas for column in chosen} - {"aseg"}
    if not chosen or (atlas not in (None, "aseg") and not cortex and not wanted.measures):
        raise InputError(f"No column fits --atlas and --measure. {_held(known)}")
    if len(cortex) > 1:
        raise InputError(f"The data hold the atlases {named(cortex)}. Choose one with --atlas.")
    measure = {column: wanted.measure(column) or "thickness" for column in chosen}
    if len(measures := set(measure.values())) > 1 and not wanted.measures:
        if "thickness" not in measures:
            raise InputError(f"The data hold {named(measures)}. Choose with --measure.")
        deep = any(known[column].atlas == "aseg" for column in chosen)
        chosen = [column for column in chosen if measure[column] == "thickness"]
        add_note(
            f"The regions are the thicknesses; {named(measures - {'thickness'})} can be chosen "
            "instead with --measure, or as well with --measure "
            f"thickness+{_SUBCORTICAL if deep else min(measures - {'thickness'})}."
        )
    first: dict[tuple[str, str, str], str] = {}
    for column in chosen:
        region = known[column]
        twin = first.setdefault((region.hemisphere, region.structure, measure[column]), column)
        if known[twin].affix != region.affix:
            raise InputError(f"'{twin}' and '{column}' name one region. Choose with --regions.")
    return chosen


def _held(columns: Collection[str]) -> str:
    regions = filter(None, map(identify, columns))
    held = sorted({f"{ATLASES[r.atlas]} {r.measure or ''}".strip() for r in regions})
    return f"The data hold {listing(held)}." if held else "Name the columns with --regions."


def _name_strangers(
    columns: list[str], chosen: list[str], listed: Collection[str], wanted: _Wanted
) -> None:
    """Note the columns that are like the chosen ones, or a long table's, but were not taken."""
    measures = set(map(measure_of, chosen)) - {None}
    alike = (c for c in columns if measure_of(c) in measures or (c in listed and wanted.fits(c)))
    taken = set(chosen)
    if strangers := [
        c for c in alike if c not in taken and ((r := identify(c)) is None or r.affix)
    ]:
        add_note(
            f"Not taken for regions, as no atlas has their names: {named(strangers)}. "
            "--regions can include them."
        )


def _of_family(
    families: dict[str, list[str]], in_map: set[str], columns: list[str], source: str
) -> list[str]:
    """Outside the atlases: the columns in the user's graph, or the one family of like names."""
    if in_map:
        touched = [c for members in families.values() if in_map & set(members) for c in members]
        return sorted(in_map | set(touched), key=natural)
    if fields := [column for column in columns if _BIOBANK_FIELD.fullmatch(column.casefold())]:
        raise InputError(
            f"'{source}' has UK Biobank's field numbers for headings ({listing(fields, 3)}), which "
            "do not show what is a region. Name them with --regions, and give --time and --formula."
        )
    if len(families) == 1:
        ((pattern, members),) = families.items()
        if is_scan_name(members[0]):
            raise InputError(
                f"'{source}' seems to have a column for each subject ({listing(members, 2)}). Put "
                "the regions' names in its first column, or transpose it."
            )
        add_note(
            f"The regions are taken to be the {count(len(members), 'column')} named like "
            f"'{pattern}'. Choose others with --regions."
        )
        return members
    doubt = (
        f"may be {listing(sorted(families))}"
        if families
        else f"are not clear among {listing(columns, 8)}"
    )
    raise InputError(
        f"The regions of '{source}' {doubt}. Name them with --regions, "
        "or for a long table give --region-column and --value-column."
    )
