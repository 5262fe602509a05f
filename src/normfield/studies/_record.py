"""What a run does besides its jobs: it claims its folder, and records itself there."""

import fcntl
import json
import os
import platform
import subprocess
import sys
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from normfield._errors import InputError
from normfield._files import atomic
from normfield.studies._sources import PACKAGE


def claim(outdir: Path) -> bool:
    """Keep other runs out of ``outdir`` until this process ends, however it ends.

    Snakemake's own lock outlives a killed run. Returns False if the file system has no locks.
    """
    try:
        outdir.mkdir(parents=True, exist_ok=True)
        lock = os.open(outdir / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise InputError(f"Cannot write to the outdir {outdir}: {error.strerror}.") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"Another run is writing to {outdir}. Wait for it, or choose another outdir."
        ) from None
    except OSError:
        return False
    return True


def record(config: Mapping[str, Any], outdir: Path) -> None:
    """Write ``run.json``, and keep a copy in ``runs/``, since later runs reuse this one's work."""
    now = datetime.now(UTC)
    versions = {each.name.lower(): each.version for each in metadata.distributions()}
    about = {
        "started": now.isoformat(timespec="seconds"),
        "command": sys.argv,
        **_commit(),
        "platform": platform.platform(),
        "versions": {"python": platform.python_version(), **dict(sorted(versions.items()))},
        "config": config,
    }
    for path in (outdir / "run.json", outdir / "runs" / f"{now:%Y%m%dT%H%M%S.%f}Z.json"):
        with atomic(path) as partial:
            partial.write_text(json.dumps(about, indent=2) + "\n", encoding="utf-8")


def describe_folder(outdir: Path, readme: Path) -> None:
    """Leave a README that says what the folder holds, unless it has one."""
    if readme.is_file() and not (outdir / readme.name).exists():
        with atomic(outdir / readme.name) as partial:
            partial.write_bytes(readme.read_bytes())


def _commit() -> dict[str, Any]:
    """The commit of the checkout or git URL that the package came from, if it came from one."""
    if commit := _git("ls-files", "__init__.py") and _git("rev-parse", "HEAD"):
        return {"commit": commit, "uncommitted_changes": bool(_git("status", "--porcelain"))}
    origin = json.loads(metadata.distribution("normfield").read_text("direct_url.json") or "{}")
    return {"commit": origin.get("vcs_info", {}).get("commit_id"), "uncommitted_changes": None}


def _git(*words: str) -> str:
    command = ["git", "--no-optional-locks", *words]
    try:
        return subprocess.run(command, cwd=PACKAGE, capture_output=True, text=True).stdout.strip()
    except OSError:
        return ""
