"""The first stage: from the user's sources to wide tables with ids."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from normfield._errors import InputError
from normfield.readers import _limits
from normfield.readers._cells import label, recode
from normfield.readers._columns import SESSION, find, parts_of, require
from normfield.readers._covariates import covariate_sources
from normfield.readers._freesurfer import is_freesurfer, read_stats
from normfield.readers._ids import NO_IDS, with_ids
from normfield.readers._join import harmonise
from normfield.readers._layouts import upright, with_full_names
from normfield.readers._long import widen
from normfield.readers._notes import add_note
from normfield.readers._recipe import Recipe
from normfield.readers._sessions import session_in_name, session_of_folder
from normfield.readers._table import Source, Table, as_table, load, name_of, with_columns
from normfield.readers._time import with_iso_dates
from normfield.readers.formats import decode


@dataclass(frozen=True)
class Tables:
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

    @property
    def all(self) -> list[Table]:
        """The data, then the covariates."""
        return [*self.main, *self.extra]


def gather(sources: Sequence[Source], recipe: Recipe, fitted_names: Collection[str]) -> Tables:
    """Read the data and the covariates.

    Args:
        fitted_names: The names of a model's regions, if the data are to be scored.
    """
    if len(sources) == 0:
        raise InputError("No data were given. Name a table or a FreeSurfer subjects folder.")
    files = [source for source in sources if not is_freesurfer(source)]
    main = [_load_data(source, recipe, {*fitted_names, *recipe.regions}) for source in files]
    extra = [load(part, recipe) for c in recipe.covariates for part in covariate_sources(c)]
    _check_named_columns([*main, *extra], recipe, has_stats=len(files) < len(sources))
    main = _with_file_sessions([widen(table, recipe) for table in main], by_folder=True)
    extra = _with_file_sessions(extra, by_folder=False)
    for option in ("region_column", "value_column"):
        if recipe.typed(option) and not any(table.regions for table in main):
            raise InputError(
                f"--{option.replace('_', '-')} is for a long table, with a row for each visit and "
                "region. Give both --region-column and --value-column, or neither."
            )
    _limits.check_cohort(max((len(table.frame) for table in main), default=0), 1)
    if stats := [Path(str(source)) for source in sources if is_freesurfer(source)]:
        main.insert(0, read_stats(stats, recipe))
    alone = len(main) + len(extra) == 1
    identified = [with_ids(table, recipe, alone) for table in [*main, *extra]]
    dated = [with_iso_dates(table, recipe) for table, _ in identified]
    tables = harmonise([_with_paths(table, recipe.images) for table, _ in dated])
    order = _date_order({order for _, met in dated for order in met}, recipe)
    return Tables(tables[: len(main)], tables[len(main) :], identified[0][1], order)


def _load_data(source: Source, recipe: Recipe, asked_names: Collection[str]) -> Table:
    cells = decode(source, recipe.encoding)
    if not (recipe.images or recipe.typed("region_column")):
        cells = with_full_names(upright(cells, name_of(source)), asked_names)
    return as_table(cells, source, recipe)


def _check_named_columns(tables: Sequence[Table], recipe: Recipe, has_stats: bool) -> None:
    """Each table may name these in its own way, but a name that none has is a mistake."""
    columns = list(dict.fromkeys(column for table in tables for column in table.frame))
    columns += ["subject"] * has_stats
    asked = {
        "subject": [p for p in parts_of(recipe.subject, columns) if p.lower() != NO_IDS],
        "categorical": recipe.categorical,
        "region_column": [recipe.region_column],
        "value_column": [recipe.value_column],
    }
    for option, names in asked.items():
        for name in names if recipe.typed(option) else ():
            require(str(name), columns, "--" + option.replace("_", "-"))


def _with_file_sessions(tables: list[Table], by_folder: bool) -> list[Table]:
    """Give each table the session in its file's name, or in its folder's if the folders differ."""
    folders = [session_of_folder(table.folder.name) if by_folder else None for table in tables]
    differ = len(set(folders) - {None}) > 1
    sessions = (
        session_in_name(Path(table.name).name) or (folder if differ else None)
        for table, folder in zip(tables, folders, strict=True)
    )
    return [
        table.holding(with_columns(table.frame, {SESSION: session})) if session else table
        for table, session in zip(tables, sessions, strict=True)
    ]


def _date_order(met: set[str], recipe: Recipe) -> str | None:
    """The order to remember. A column's own evidence, such as a 13th, has come first."""
    if recipe.typed("date_order") and (others := met - {recipe.date_order}):
        problem = f"--date-order is {recipe.date_order}, but some dates can only be {min(others)}"
        if others == met:
            raise InputError(f"{problem}. Correct the option or the dates.")
        add_note(f"{problem}, and their columns were read so.")
    return recipe.date_order or (met.pop() if len(met) == 1 else None)


def _with_paths(table: Table, images: str | None) -> Table:
    """Image paths are relative to their table's folder, or else to the working one."""

    def locate(cell: object) -> str:
        path = Path(label(cell)).expanduser()
        beside = table.folder / path
        return str(path if _exists(path) and not _exists(beside) else beside)

    columns = filter(None, (find(name, table.frame) for name in parts_of(images, table.frame)))
    located = {column: recode(table.frame[column], locate) for column in columns}
    return table.holding(with_columns(table.frame, located))


def _exists(path: Path) -> bool:
    """A ``?`` in the path stands for either hemisphere."""
    return any(Path(str(path).replace("?", side)).exists() for side in "?lL")
