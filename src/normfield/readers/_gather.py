"""From the user's sources to one wide table of visits."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from normfield._errors import InputError
from normfield.readers._cells import label, recode
from normfield.readers._columns import find, require, subject_parts
from normfield.readers._covariates import covariate_sources
from normfield.readers._ids import with_ids
from normfield.readers._join import harmonise
from normfield.readers._long import widen
from normfield.readers._recipe import Recipe
from normfield.readers._stats import is_freesurfer, read_stats
from normfield.readers._table import Source, Table, load
from normfield.readers._time import with_iso_dates


@dataclass(frozen=True)
class Gathered:
    """All the tables, wide, with ids, and with their columns spelt alike.

    Attributes:
        main: Those given as data.
        extra: Those given as covariates.
        subject: The subject column of the first.
        date_order: The order given, or else the only one that their dates show.
    """

    main: list[Table]
    extra: list[Table]
    subject: str
    date_order: str | None


def gather(sources: Sequence[Source], recipe: Recipe, scoring: bool, notes: list[str]) -> Gathered:
    """Read the data and the covariates."""
    if len(sources) == 0:
        raise InputError("No data were given. Name a table or a FreeSurfer subjects folder.")
    main = [load(source, recipe, notes) for source in sources if not is_freesurfer(source)]
    if stats := [Path(str(source)) for source in sources if is_freesurfer(source)]:
        main.insert(0, read_stats(stats, recipe, notes))
    extra = [
        load(part, recipe, notes)
        for source in recipe.covariates
        for part in covariate_sources(source)
    ]
    if not scoring:
        _check_named_columns([*main, *extra], recipe)
    main = [widen(table, recipe, notes) for table in main]
    identified = [with_ids(table, recipe, notes) for table in [*main, *extra]]
    dated = [with_iso_dates(table, recipe) for table, _ in identified]
    orders = {order for _, met in dated for order in met}
    tables = harmonise([_with_paths(table, recipe.images) for table, _ in dated], notes)
    order = recipe.date_order or (orders.pop() if len(orders) == 1 else None)
    return Gathered(tables[: len(main)], tables[len(main) :], identified[0][1], order)


def _check_named_columns(tables: Sequence[Table], recipe: Recipe) -> None:
    """Each table may name these in its own way, but a name that none has is a mistake."""
    columns = list(dict.fromkeys(column for table in tables for column in table.frame))
    whole = recipe.subject and find(recipe.subject, columns)
    asked = [("--subject", part) for part in ([] if whole else subject_parts(recipe.subject))]
    asked += [("--categorical", column) for column in recipe.categorical]
    for flag, name in [
        *asked,
        ("--region-column", recipe.region_column),
        ("--value-column", recipe.value_column),
    ]:
        if name:
            require(name, columns, flag)


def _with_paths(table: Table, images: str | None) -> Table:
    """Image paths are relative to their table's folder, or else to the working one."""
    if not images or not (column := find(images, table.frame)):
        return table

    def locate(cell: object) -> str:
        path = Path(label(cell)).expanduser()
        beside = table.folder / path
        return str(path if path.exists() and not beside.exists() else beside)

    return table.holding(table.frame.assign(**{column: recode(table.frame[column], locate)}))
