"""Calling the libraries that read the files of statistics packages."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from normfield._errors import InputError


def optional(module: str, path: Path, package: str) -> ModuleType:
    """A library of the extra ``formats``, which the file at ``path`` needs."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"'{path}' is a file of {package}. To read it, run: pip install 'normfield[formats]'. "
            "Or export it as CSV."
        ) from None


@contextmanager
def failure_named(path: Path, package: str) -> Iterator[None]:
    """These libraries raise errors of any type for a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"'{path}' is a file of {package} that is damaged or cannot be read ({error}). "
            "Copy it again, or export it as CSV."
        ) from None
