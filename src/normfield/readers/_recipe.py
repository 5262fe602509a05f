"""How to read a user's files, and what came of reading them."""

from dataclasses import dataclass

from normfield.cohort import Cohort


@dataclass(frozen=True)
class Recipe:
    """The reading options, named as their flags. None means: recognise it from the files.

    All values are JSON values, so a model file can keep the recipe and read new files alike.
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
