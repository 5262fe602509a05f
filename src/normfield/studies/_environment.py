"""Where the workflow's files are, and the environment that its jobs get under ``--sdm conda``."""

import json
import shlex
from importlib import metadata
from pathlib import Path

from normfield._errors import InputError
from normfield._files import atomic
from normfield.studies._sources import PACKAGE
from normfield.studies._yaml import read_yaml


def workflow_root() -> Path:
    """The folder of the Snakefile: inside an installed wheel, or else the checkout."""
    shipped = PACKAGE / "_workflow"
    return shipped if shipped.is_dir() else PACKAGE.parent.parent


def snakefile() -> str:
    """The path of the installed workflow's Snakefile, for Snakemake's ``module`` statement.

    Examples:
        >>> import normfield
        >>> normfield.snakefile().endswith("Snakefile")
        True
    """
    return str(workflow_root() / "Snakefile")


def conda_environment(envs: Path, scratch: Path) -> tuple[str, str]:
    """Write an environment file that holds no path. Returns it, and a script that runs Python.

    Snakemake copies an environment's file before conda reads it, so the relative paths of
    ``envs/normfield.yaml`` would lead nowhere. The file written here lists the pins themselves.
    normfield is not installed there: jobs import the copy that runs the workflow, which is the one
    whose checksums decide what reruns.
    """
    folder = scratch.resolve() / "normfield"
    environment = read_yaml(envs / "normfield.yaml")
    pins = (envs / "requirements.txt").read_text(encoding="utf-8").splitlines()
    packages = [item for item in environment["dependencies"] if isinstance(item, str)]
    environment["dependencies"] = [*packages, {"pip": [pin for pin in pins if pin.strip()]}]
    about = f"Metadata-Version: 2.1\nName: normfield\nVersion: {metadata.version('normfield')}\n"
    try:
        _write(folder / "normfield.yaml", json.dumps(environment, indent=1))  # JSON is YAML
        _write(folder / "path" / "normfield.dist-info" / "METADATA", about)
        link = folder / "path" / "normfield"
        if not link.is_symlink() or link.readlink() != PACKAGE:
            with atomic(link) as partial:
                partial.symlink_to(PACKAGE)
        search = f"{shlex.quote(str(link.parent))}${{PYTHONPATH:+:$PYTHONPATH}}"
        _write(folder / "python", f'#!/bin/sh\nPYTHONPATH={search} exec python "$@"\n', 0o755)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    return str(folder / "normfield.yaml"), str(folder / "python")


def _write(path: Path, text: str, mode: int = 0o644) -> None:
    if not path.is_file() or path.read_text(encoding="utf-8") != text:
        with atomic(path) as partial:
            partial.write_text(text, encoding="utf-8")
            partial.chmod(mode)
