"""Where results go. Only what normfield wrote is ever replaced, and never in silence."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Self

import pandas as pd

from normfield._errors import InputError, listing
from normfield._files import atomic
from normfield._messages import log
from normfield.output._writers import FORMATS, TableWriter, read_table

_RECORD = ".normfield.json"


def check_target(
    path: str | os.PathLike, inputs: Iterable[str | os.PathLike], is_ours: Callable[[Path], bool]
) -> None:
    """Before work starts, refuse to write over an input or a foreign file; else say what goes."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"'{target}' is a folder. Give --out the name of a file.")
    _check_folder(target.parent)
    if target.exists():
        _check_replaceable(target, inputs, is_ours(target))
        log.warning(f"Replacing the earlier '{target}', if this succeeds.")


class Folder:
    """One command's files in an output folder. They appear together, or not at all.

    A hidden record lists the size of each file that each command wrote there. A rerun replaces
    those files, and removes those that it does not write again, so that two runs never mix.
    """

    def __init__(self, path: str | os.PathLike, command: str, inputs: Iterable[Path]) -> None:
        self._path, self._command, self._inputs = Path(path), command, list(inputs)
        _check_folder(self._path)
        self._record = _read_record(self._path)
        self._names: list[str] = []
        self._writers: dict[str, TableWriter] = {}

    def check(self, *names: str) -> None:
        """Refuse if one of these files may not be written."""
        for name in names:
            target = self._path / name
            _check_folder(target.parent)
            if target.exists():
                _check_replaceable(target, self._inputs, self._is_ours(name))

    def file(self, name: str) -> Path:
        """Where to write the file that will be ``name``."""
        self.check(name)
        self._names.append(name)
        path = self._staging / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def append(self, name: str, frame: pd.DataFrame) -> None:
        """Add rows to the table in the file ``name``."""
        if name not in self._writers:
            self._writers[name] = TableWriter(self.file(name))
        self._writers[name].append(frame)

    def tables(self) -> Mapping[str, pd.DataFrame]:
        """The tables that were written."""
        return _StoredTables(self._path / name for name in self._writers)

    def __enter__(self) -> Self:
        self._is_new = not self._path.exists()
        self._path.mkdir(parents=True, exist_ok=True)
        self._staging = Path(tempfile.mkdtemp(prefix=".partial-", dir=self._path))
        return self

    def __exit__(self, error_type: type | None, *details: object) -> None:
        try:
            for writer in self._writers.values():
                writer.close()
            if error_type is None:
                self._publish()
        finally:
            shutil.rmtree(self._staging)
            if self._is_new and not any(self._path.iterdir()):
                self._path.rmdir()

    def _is_ours(self, name: str) -> bool:
        target = self._path / name
        size = self._record.get(self._command, {}).get(name)
        return target.is_file() and target.stat().st_size == size

    def _publish(self) -> None:
        written = set(self._names)
        earlier = [name for name in self._record.get(self._command, ()) if self._is_ours(name)]
        stale = [
            n for n in earlier if n not in written and not _among(self._path / n, self._inputs)
        ]
        sizes = {name: (self._staging / name).stat().st_size for name in self._names}
        for name in self._names:
            (self._path / name).parent.mkdir(parents=True, exist_ok=True)
            (self._staging / name).replace(self._path / name)
        for name in stale:
            (self._path / name).unlink()
        with atomic(self._path / _RECORD) as partial:
            partial.write_text(json.dumps(self._record | {self._command: sizes}, indent=1))
        if replaced := [name for name in earlier if name in written]:
            log.warning(f"Replaced the earlier {listing(replaced)} in '{self._path}'.")
        if stale:
            log.warning(f"Removed the earlier {listing(stale)}, which this run does not write.")
        shown = dict.fromkeys("".join(name.partition("/")[:2]) for name in self._names)
        log.info(f"Wrote {', '.join(shown)} in {self._path}.")


def read_tables(folder: str | os.PathLike) -> Mapping[str, pd.DataFrame]:
    """The tables in an output folder, by the stem of their file."""
    if not Path(folder).is_dir():
        raise InputError(f"There is no folder '{folder}'. Give the one that --out named.")
    return _StoredTables(
        path for kind in FORMATS for path in sorted(Path(folder).glob(f"*.{kind}"))
    )


class _StoredTables(Mapping[str, pd.DataFrame]):
    """Tables that are read from their files on first use, as they may be very large."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._paths = {path.stem: path.absolute() for path in paths}
        self._loaded: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._loaded:
            self._loaded[name] = read_table(self._paths[name])
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def __repr__(self) -> str:
        return f"<Tables {listing(self._paths, most=12)}>"


def _read_record(folder: Path) -> dict[str, dict[str, int]]:
    """Each command's files and their sizes. A damaged record vouches for nothing."""
    try:
        record = json.loads((folder / _RECORD).read_text())
        return {c: {n: s for n, s in files.items() if _inside(n)} for c, files in record.items()}
    except (OSError, ValueError, AttributeError):
        return {}


def _inside(name: str) -> bool:
    path = PurePosixPath(name)
    return not path.is_absolute() and ".." not in path.parts


def _among(target: Path, inputs: Iterable[str | os.PathLike]) -> bool:
    return any(Path(path).exists() and target.samefile(path) for path in inputs)


def _check_replaceable(target: Path, inputs: Iterable[str | os.PathLike], ours: bool) -> None:
    if _among(target, inputs):
        raise InputError(f"'{target}' is an input, so it cannot be an output. Change --out.")
    if not ours:
        raise InputError(
            f"'{target}' exists, and is not as this command wrote it. "
            "Change --out, or remove the file."
        )


def _check_folder(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"'{nearest}' is a file, but --out needs a folder there. Change --out.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"You may not write in '{nearest}'. Change --out.")
