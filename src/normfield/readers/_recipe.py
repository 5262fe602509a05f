"""How to read a user's files, and what came of reading them."""

from dataclasses import dataclass, field

from normfield._errors import InputError, suggestion
from normfield.cohort import Cohort

_CHOICES = {
    "atlas": ("dk", "dkt", "destrieux", "aseg"),
    "time_unit": ("years", "months", "weeks", "days", "dates"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "duplicates": ("refuse", "mean", "drop"),
}


@dataclass(frozen=True)
class Recipe:
    """The reading options, named as their flags. None means: recognise it from the files.

    All values are JSON values, so a model file can keep the recipe and read new files alike.

    Attributes:
        subject: The id column, or several joined by ``+``, as in ``id+eye``.
        time: The column of ages, other numbers or dates.
        regions: Column names, or patterns with ``*``, ``?`` and ``[]``.
        covariates: Tables to join to the visits, or BIDS folders.
        time_unit: What the time column holds. Months, weeks and days become years; dates become
            years since the subject's first visit. Without it, numbers are used as they are.
        date_order: How to read ``01/02/2024`` where the column itself does not tell.
        measure: ``thickness``, ``area``, ``volume``, ...: which to take where there are several.
        icv: The column by which to divide volumes, or ``auto`` to recognise it.
        categorical: Columns whose numbers are codes.
        region_column: In a long table, the column that names the region.
        value_column: In a long table, the column of measurements.
        duplicates: What to do with rows of one visit whose measures differ.
        encoding: The encoding of text files that are not Unicode.
        decimal: How to read ``1,234`` where the file itself does not tell.
        levels: Filled in by reading, and no flag: how the categories in use were spelt.
    """

    subject: str | None = None
    time: str | None = None
    regions: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    site: str | None = None
    atlas: str | None = None
    graph: str | None = None
    coords: str | None = None
    images: str | None = None
    mask: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    measure: str | None = None
    icv: str | None = None
    categorical: tuple[str, ...] = ()
    region_column: str | None = None
    value_column: str | None = None
    duplicates: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    levels: dict[str, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (given := getattr(self, name)) is None:
                continue
            value = str(given).strip().lower()
            if value not in choices:
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{flag} cannot be '{given}'. {suggestion(value, choices)}")
            object.__setattr__(self, name, value)


@dataclass(frozen=True)
class Reading:
    """A cohort and the account of how it was read.

    Attributes:
        recipe: The options given, with those that were recognised filled in.
        facts: What was read, as label and value: subjects, visits, regions, missing cells.
        notes: Sentences on all that was set aside, merged or is in doubt.
    """

    cohort: Cohort
    recipe: Recipe
    facts: tuple[tuple[str, str], ...]
    notes: tuple[str, ...]
