"""The arguments and flags that several commands share."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from normfield._errors import InputError, listing
from normfield.models import PACKAGES

Command = Callable[..., None]

Tables = Annotated[
    list[Path],
    Argument(metavar="TABLE", help="Tables of any usual format, or FreeSurfer output."),
]
ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A file that fit or adapt wrote.")]

_MODELS = f"One of {', '.join(PACKAGES)}."
ModelName = Annotated[str, Option(metavar="NAME", help=_MODELS)]
ModelNames = Annotated[
    list[str] | None, Option(metavar="NAME", help=f"{_MODELS} Repeatable. [default: extended]")
]


def _one(metavar: str, text: str, kind: type = str) -> Any:
    """A flag with one value. It is parsed as a list, so that a second value can be refused."""
    return Annotated[list[kind] | None, Option(metavar=metavar, help=text)]  # type: ignore[valid-type]


def _many(metavar: str, text: str) -> Any:
    return Annotated[list[str] | None, Option(metavar=metavar, help=f"{text} Repeatable.")]


REFERENCE = {
    "reference": _many("COL=VALUE", "Use only these visits. Also !=, <, <=, >, >=, in quotes.")
}
SEED = {"seed": _one("S", "The same seed gives the same result. [default: 0]", int)}
FITTING = {
    "formula": _one("TEXT", 'The covariates of the mean, as in "age + sex".'),
    **REFERENCE,
    "option": _many("KEY=VALUE", "One of the model's own settings."),
    "inference": _one("auto|nuts", "The engine. [default: auto]"),
    "no_standardize": Annotated[
        bool | None, Option("--no-standardize", help="Do not scale regions to unit variance.")
    ],
    **SEED,
}
# How the tables are laid out. This may differ between the fitted tables and the scored ones.
LAYOUT = {
    "subject": _one("COL", "The column of subject ids, several joined by +, or none."),
    "time": _one("COL", "The column of ages, other numbers or dates."),
    "covariates": _many("FILE", "A table or BIDS folder to join to the visits."),
    "site": _one("COL", "The column of sites or scanners, or several joined by +."),
    "images": _one("COL", "The column of image paths, or two hemispheres' joined by +."),
    "time_unit": _one("UNIT", "What the time column holds: years, months, weeks, days or dates."),
    "date_order": _one("dmy|mdy|ymd", "How to read a date such as 01/02/2024."),
    "icv": _one("COL|auto", "Divide volumes by this column."),
    "region_column": _one("COL", "In a long table, the column that names the region."),
    "value_column": _one("COL", "In a long table, the column of measurements."),
    "duplicates": _one("refuse|mean|drop", "What to do where a visit has rows that differ."),
    "encoding": _one("NAME", "The encoding of text that is not Unicode."),
    "decimal": _one(".|,", "The decimal mark, where a file leaves it in doubt."),
    "visit_order": _one("A,B,...", "The labels of the visits, from first to last."),
    "keep": _many("WHAT", "Do not set aside nonpositive values, codes, comments or summaries."),
}
# What is modelled. The fit settles this for good.
CONTENT = {
    "regions": _many("GLOB", "The columns of measurements."),
    "measure": _one("NAME", "Take thickness, area, volume, subcortical, or several joined by +."),
    "atlas": _one("NAME", "Take neighbours from dk, dkt, destrieux or aseg."),
    "graph": _one("FILE", "Neighbours, as the columns a,b[,weight] or a labelled matrix."),
    "coords": _one("FILE", "Coordinates, as the columns region,x[,y[,z]], or meshes."),
    "mask": _one("FILE", "An image of the voxels or vertices to use."),
    "categorical": _many("COL", "A column whose numbers are codes."),
}
_REPEATABLE = ("reference", "option", "covariates", "regions", "categorical", "keep")


def with_flags(*groups: Mapping[str, Any]) -> Callable[[Command], Command]:
    """Show Typer these flags in place of a command's ``**flags``."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        *own, _ = signature.parameters.values()
        shared = {name: hint for group in groups for name, hint in group.items()}
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
            for name, hint in shared.items()
        ]
        command.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        command.__annotations__ |= shared
        return command

    return decorate


def keywords(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The shared flags that were given, as keywords of the Python functions."""
    given = {name: value for name, value in flags.items() if value is not None}
    for name, values in given.items():
        if isinstance(values, list) and name not in _REPEATABLE:
            if len(set(values)) > 1:
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{flag} takes one value, and got {listing(values)}. See --help.")
            given[name] = values[0]
    if given.pop("no_standardize", False):
        given["standardize"] = False
    if "option" in given:
        given["options"] = pairs(given.pop("option"), "--option")
    return given


def pairs(texts: list[str], flag: str) -> dict[str, str]:
    """The ``KEY=VALUE`` texts of a repeatable flag."""
    values: dict[str, str] = {}
    lists = ", or list values with commas" if flag == "--option" else ""
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not key or not equals:
            raise InputError(f"{flag} takes KEY=VALUE; got '{text}'.")
        if values.setdefault(key, value) != value:
            raise InputError(f"{flag} gives '{key}' twice. Keep one{lists}.")
    return values
