"""The one exception that bad input raises, and help with wording messages."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, column or row, and the fix."""


def count(number: int, noun: str) -> str:
    """``1 visit``, ``1,200 visits``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(names: Iterable[object], most: int = 5) -> str:
    """Quote the first few names and count the rest: ``'a', 'b' and 3 more``."""
    quoted = [f"'{name}'" for name in names]
    rest = len(quoted) - most
    return ", ".join(quoted[:most]) + (f" and {rest} more" if rest > 0 else "")


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists the known ones."""
    by_lower_case = {option.lower(): option for option in known}
    close = get_close_matches(name.lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    return f"Choose from {listing(by_lower_case.values(), most=12)}."


class Naming(str):
    """A note that names subjects. A model file holds its ``anonymous`` form in its place."""

    anonymous: str

    @classmethod
    def of(cls, before: str, who: str, after: str) -> "Naming":
        """The sentence ``before (who)after``."""
        note = cls(f"{before} ({who}){after}")
        note.anonymous = before + after
        return note
