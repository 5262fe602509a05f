"""The jobs that every cohort has. Each imports what it needs, so that it starts quickly."""

import hashlib
import shutil
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.request import urlopen

import normfield
from normfield._errors import InputError
from normfield._files import atomic

_TIMEOUT = 60  # seconds of silence from a server
_LOCALLY = "Or fetch the file yourself, and name it in the config as cohort.tables."


def download(folder: Path, name: str, url: str, sha256: str) -> None:
    """Fetch a file, and keep it only if its hash is the pinned one."""
    with atomic(folder / name) as partial:
        try:
            with urlopen(url, timeout=_TIMEOUT) as source, partial.open("wb") as target:
                shutil.copyfileobj(source, target)
        except (OSError, HTTPException) as error:
            raise InputError(f"Cannot download {url}: {error}. Try again. {_LOCALLY}") from None
        with partial.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        if digest != sha256:
            raise InputError(
                f"The download from {url} has the SHA-256 {digest}, not the pinned {sha256}, "
                f"so it was discarded. Check cohort.download. {_LOCALLY}"
            )


def read(folder: Path, tables: list[str], reading: dict[str, Any]) -> None:
    """Stop early on tables that cannot be read, and keep the account of them."""
    from normfield.api import account

    with atomic(folder / "read.txt") as partial:
        partial.write_text(account(tables, reading) + "\n", encoding="utf-8")


def fit(folder: Path, tables: list[str], reading: dict[str, Any], **settings: Any) -> None:
    normfield.fit(tables, out=folder / "model.nc", **settings, **reading)


def validate(
    folder: Path,
    tables: list[str],
    reading: dict[str, Any],
    model: str,
    models: list[str] | None,
    **settings: Any,
) -> None:
    """Compare ``model`` with ``models``; by default, with the simpler ones that suit the data."""
    from normfield.report.gather import with_rivals

    if models is None:
        models = with_rivals(model, normfield.read(tables, **reading).space)
    out = folder / "validation"
    normfield.validate(tables, models=[model, *models], out=out, **settings, **reading)


def score(folder: Path, tables: list[str], reading: dict[str, Any]) -> None:
    normfield.score(folder / "model.nc", tables, out=folder / "scores", **_for_scoring(reading))


def report(
    folder: Path, tables: list[str], reading: dict[str, Any], oasis3: bool, **page: Any
) -> None:
    if oasis3:
        from normfield.analysis._oasis_report import write

        write(folder, tables, **page)
    else:
        page |= {"out": folder / "report.html", "validation": folder / "validation"}
        normfield.write_report(folder / "model.nc", tables, **page, **_for_scoring(reading))


def _for_scoring(reading: dict[str, Any]) -> dict[str, Any]:
    """The model remembers how it read, but not where the files of covariates were."""
    return {"covariates": reading.get("covariates")}
