"""How to read a user's files, and what came of reading them."""

import codecs
import re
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
# What --keep takes, and the cleaning rule that each word turns off.
_RULES = {
    **dict.fromkeys(["zeros", "negatives", "nonpositive"], "nonpositive"),
    **{name: name for name in ("codes", "comments", "summaries")},
}


@dataclass(frozen=True)
class Recipe:
    """The reading options, named as their flags. None means: recognise it from the files.

    All values are JSON values, so a model file can keep the recipe and read new files alike.

    Attributes:
        subject: The id column, or several joined by ``+``, as in ``id+eye``.
        time: The column of ages, other numbers or dates.
        site: The column of sites, or several joined by ``+``, as in ``scanner+version``.
        images: The column of image paths, or those of two hemispheres joined by ``+``.
        regions: Column names, or patterns with ``*``, ``?`` and ``[]``.
        covariates: Tables to join to the visits, or BIDS folders.
        time_unit: What the time column holds. Months, weeks and days become years; dates become
            years since the subject's first visit. Without it, numbers are used as they are.
        date_order: How to read ``01/02/2024`` where the column itself does not tell.
        measure: ``thickness``, ``area``, ``volume``, ``subcortical``, ...: which to take where
            there are several. To take more than one, join them by ``+``.
        icv: The column by which to divide volumes, or ``auto`` to recognise it.
        categorical: Columns whose numbers are codes.
        region_column: In a long table, the column that names the region.
        value_column: In a long table, the column of measurements.
        duplicates: What to do with rows of one visit whose measures differ.
        encoding: The encoding of text files that are not Unicode.
        decimal: How to read ``1,234`` where the file itself does not tell.
        visit_order: The labels of the visits, from first to last.
        keep: The cleaning rules to turn off: ``nonpositive``, ``codes``, ``comments`` or
            ``summaries``.
        levels: Filled in by reading, and no flag: how the categories in use were spelt.
        implied_measure: Likewise: what the cortical columns hold whose names give no measure.
        remembered: Likewise: the options that come from a model's fit and not from the user.
            A new file need not agree with these.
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
    visit_order: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    levels: dict[str, list[str]] = field(default_factory=dict)
    implied_measure: str | None = None
    remembered: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (given := getattr(self, name)) is None:
                continue
            value = str(given).strip().lower()
            if value not in choices:
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{flag} cannot be '{given}'. {suggestion(value, choices)}")
            object.__setattr__(self, name, value)
        rules = [word.lower() for word in _listed(self.keep)]
        if unknown := [word for word in rules if word not in _RULES]:
            raise InputError(f"--keep cannot be '{unknown[0]}'. {suggestion(unknown[0], _RULES)}")
        object.__setattr__(self, "keep", tuple(sorted({_RULES[word] for word in rules})))
        object.__setattr__(self, "visit_order", _listed(self.visit_order))
        if re.search(r"[!~^<>=*]|(^|[+,])\s*-", self.measure or ""):
            raise InputError(
                f"--measure '{self.measure}': name the measures to take, as in thickness+area."
            )
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"--encoding: '{self.encoding}' is unknown. Try cp1252 or cp1250."
            ) from None

    @property
    def is_of_model(self) -> bool:
        """Whether the files are read for a fitted model, and so must be read as its own were."""
        return bool(self.remembered)

    def typed(self, option: str) -> bool:
        """Whether the user gave this option for these very files, so that it must be obeyed."""
        return bool(getattr(self, option)) and option not in self.remembered


def _listed(texts: tuple[str, ...]) -> tuple[str, ...]:
    """The items, whether they were given one by one or with commas between them."""
    return tuple(item.strip() for text in texts for item in str(text).split(",") if item.strip())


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
