"""``normfield init`` and ``normfield run``: the workflow, from an installed package."""

import os
import sys
import tempfile
from argparse import ArgumentParser
from pathlib import Path
from typing import NoReturn

from normfield._errors import InputError, listing
from normfield._files import atomic
from normfield.studies import read_yaml, workflow_root

# What a user may edit, and where it goes. The rules stay in the package, in step with its code.
EDITABLE = {
    "config.yaml": "config.yaml",
    "workflow/profiles": "profiles",
    "workflow/cohorts": "workflow/cohorts",
    "workflow/examples": ".",
}
NEEDS_NO_CONFIG = ("-h", "--help", "--version", "-d", "--directory", "--configfile")


def init(directory: Path) -> None:
    """Make a folder to run the workflow in, with a config, profiles and examples to edit."""
    files = {}
    for name, place in EDITABLE.items():
        source = workflow_root() / name
        for file in [source] if source.is_file() else sorted(source.rglob("*.*")):
            if "__pycache__" in file.parts:
                continue
            files[Path(directory) / place / file.relative_to(source)] = file.read_bytes()
    try:
        if edited := [p for p, text in files.items() if p.exists() and p.read_bytes() != text]:
            raise InputError(
                f"init would overwrite {listing(edited)}. Choose another folder, or move the "
                "files away first."
            )
        for path, text in files.items():
            with atomic(path) as partial:
                partial.write_bytes(text)
    except OSError as error:
        raise InputError(f"Cannot write to {directory}: {error.strerror}.") from None
    print(f"Wrote {Path(directory) / 'config.yaml'}. In that folder, try:", file=sys.stderr)
    print("  normfield run -c2 --config replicates=4", file=sys.stderr)
    print("To compare the example method in mine.py with ours:", file=sys.stderr)
    print("  normfield run -c2 normative --configfile mine.yaml", file=sys.stderr)


def run(args: list[str]) -> NoReturn:
    """Become Snakemake, on the shipped workflow and this folder's config.yaml."""
    if not Path("config.yaml").exists() and not any(a.startswith(NEEDS_NO_CONFIG) for a in args):
        raise InputError(
            f"There is no config.yaml in {Path.cwd()}. Run 'normfield init DIR', and then "
            "'normfield run' in that folder."
        )
    # Snakemake parses these first, and has no limits of its own.
    peek = ArgumentParser(add_help=False, allow_abbrev=False)
    peek.add_argument("--configfile", "--configfiles", nargs="*", action="extend", type=Path)
    for file in filter(Path.is_file, peek.parse_known_args(args)[0].configfile or []):
        read_yaml(file)
    root = workflow_root()
    command = [sys.executable, "-P", "-m", "snakemake", "--snakefile", str(root / "Snakefile")]
    if not Path("profiles", "default").is_dir():
        command += ["--workflow-profile", str(root / "workflow" / "profiles" / "default")]
    if cache := _cache_folder():
        os.environ["XDG_CACHE_HOME"] = str(cache)
    os.execv(sys.executable, [*command, *args])


def _cache_folder() -> Path | None:
    """Where Snakemake and matplotlib keep their caches, or None to leave the user's choice.

    By default they use the home folder, which compute nodes may be unable to write to even when
    this machine can. The nodes do share the working folder.
    """
    chosen = os.environ.get("XDG_CACHE_HOME")
    if chosen and _can_make(Path(chosen)):
        return None
    here = Path.cwd() / ".snakemake" / "cache"
    return here if _can_make(here) else Path(tempfile.mkdtemp(prefix="normfield-cache-"))


def _can_make(folder: Path) -> bool:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)
