"""One output file of a command, which replaces only what that command wrote there before."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from normfield._errors import InputError
from normfield.output import Folder


class OneFile:
    """A file that has been checked, before any work, for its suffix and for what it replaces."""

    def __init__(
        self,
        path: str | os.PathLike,
        flag: str,
        kinds: Sequence[str],
        command: str,
        inputs: Sequence[Path],
    ) -> None:
        self._path, self._inputs = Path(path), inputs
        # Each file has its own entry in the folder's record, so that a run leaves the others alone.
        self._entry = f"{command} {self._path.name}"
        if self._path.suffix[1:] not in kinds:
            suffixes = " or ".join(f".{kind}" for kind in kinds)
            raise InputError(f"{flag} must be a file that ends in {suffixes}; got '{path}'.")
        try:
            self._folder().check(self._path.name)
        except InputError as error:
            raise InputError(str(error).replace("--out", flag)) from None

    def write_table(self, table: pd.DataFrame) -> None:
        """Write the table, whole or not at all."""
        with self._folder() as folder:
            folder.append(self._path.name, table)

    @contextmanager
    def path(self) -> Iterator[Path]:
        """Where to write. The file takes its place if the block succeeds."""
        with self._folder() as folder:
            yield folder.file(self._path.name)

    def _folder(self) -> Folder:
        return Folder(
            self._path.parent if self._path.parent.name else self._path.parent.resolve(),
            self._entry,
            self._inputs,
        )
