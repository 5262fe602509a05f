"""FreeSurfer's ``.stats`` files, gathered as aparcstats2table and asegstats2table would."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from normfield._errors import InputError, count, listing
from normfield.readers._delimited import as_utf8
from normfield.readers._ids import superseded
from normfield.readers._recipe import Recipe
from normfield.readers._table import Table
from normfield.readers._wording import named

_ATLASES = {
    "aparc": "dk",
    "aparc.DKTatlas": "dkt",
    "aparc.DKTatlas40": "dkt",
    "aparc.a2009s": "destrieux",
}
_FIELDS = {
    "thickness": "ThickAvg",
    "area": "SurfArea",
    "volume": "GrayVol",
    "thicknessstd": "ThickStd",
    "meancurv": "MeanCurv",
    "gauscurv": "GausCurv",
    "foldind": "FoldInd",
    "curvind": "CurvInd",
}


def is_freesurfer(source: object) -> bool:
    """Whether a source is a folder or a ``.stats`` file, and so no table."""
    if not isinstance(source, str | Path):
        return False
    return Path(source).is_dir() or Path(source).suffix == ".stats"


def read_stats(sources: Sequence[Path], recipe: Recipe, notes: list[str]) -> Table:
    """A row for each run, with one parcellation's measures, the volumes and the totals."""
    name = str(sources[0])
    runs: dict[str, list[Path]] = defaultdict(list)
    for source in sources:
        for path in _files(source, notes):
            runs[_run_name(path)].append(path)
    present = {_atlas(path) for paths in runs.values() for path in paths}
    atlas = recipe.atlas or next((a for a in [*_ATLASES.values(), "aseg"] if a in present), None)
    if atlas not in present or atlas is None:
        raise InputError(
            f"'{name}' has no .stats files of {f'the atlas {atlas}' if atlas else 'a known atlas'}"
            f"; expected ?h.aparc.stats, ?h.aparc.DKTatlas.stats, ?h.aparc.a2009s.stats or "
            "aseg.stats. For another parcellation, give the output of aparcstats2table."
        )
    measures = {"thickness", "area", "volume", (recipe.measure or "").lower()} & {*_FIELDS}
    rows, skipped = [], superseded(runs)
    for run, paths in runs.items():
        row: dict[str, object] = {}
        for path in paths:
            if _atlas(path) in (atlas, "aseg") and run not in skipped:
                row |= _read(path, sorted(measures), notes)
        rows.append({"subject": run, **row})
    return Table(name, pd.DataFrame(rows), atlas=atlas)


def _files(source: Path, notes: list[str]) -> list[Path]:
    """A file itself, or those of a subject, a subjects folder, or one with session folders."""
    if not source.is_dir():
        return [source]
    patterns = ("*.stats", "stats/*.stats", "*/stats/*.stats", "*/ses-*/stats/*.stats")
    found = sorted({path for pattern in patterns for path in source.glob(pattern)})
    found = [p for p in found if not p.parent.parent.name.startswith("fsaverage")]
    if not found:
        raise InputError(
            f"The folder '{source}' holds no SUBJECT/stats/*.stats files. Give FreeSurfer's "
            "subjects folder, or name the tables themselves."
        )
    done = {path.parent.parent for path in found}
    begun = [mri.parent for mri in source.glob("*/mri") if mri.parent not in done]
    if unfinished := [run.name for run in begun if not run.name.startswith("fsaverage")]:
        notes.append(
            f"'{source}': set aside {count(len(unfinished), 'run')} with no .stats files "
            f"({named(unfinished)})."
        )
    return found


def _atlas(path: Path) -> str | None:
    if path.name.endswith("aseg.stats"):
        return "aseg"
    parcellation = re.search(r"[lr]h\.(.+)\.stats$", path.name)
    return _ATLASES.get(parcellation[1]) if parcellation else None


def _run_name(path: Path) -> str:
    """The run's folder, which users rename more often than the name inside the file."""
    folder = path.absolute().parent
    if folder.name == "stats":
        run = folder.parent
        return f"{run.parent.name}_{run.name}" if run.name.startswith("ses-") else run.name
    inside = re.search(r"^# subjectname +(\S+)", _text(path, []), re.MULTILINE)
    return inside[1] if inside else folder.name


def _text(path: Path, notes: list[str]) -> str:
    try:
        return as_utf8(path.read_bytes(), "latin-1", path, notes).decode()
    except OSError as error:
        raise InputError(f"'{path}' cannot be read: {error.strerror}.") from None


def _read(path: Path, measures: list[str], notes: list[str]) -> dict[str, float]:
    """One file's regions and totals, under the names that FreeSurfer's tables give them."""
    text = _text(path, notes)
    side = re.search(r"([lr]h)\.aparc", path.name)
    fields = {f"{side[1]}_{{}}_{m}": _FIELDS[m] for m in measures} if side else {"{}": "Volume_mm3"}
    header = re.search(r"^# ColHeaders(.*)", text, re.MULTILINE)
    columns = header[1].split() if header else []
    if absent := {"StructName", *fields.values()} - {*columns}:
        raise InputError(f"'{path}' has no ColHeaders line with {listing(sorted(absent))}.")
    values = {}
    for total, value in re.findall(r"^# Measure [^,]*, ([\w-]+),.*, *([\d.]+), ", text, re.M):
        own = side and total in ("NumVert", "WhiteSurfArea", "MeanThickness")
        values[f"{side[1]}_{total}" if side and own else total] = float(value)
    for number, line in enumerate(text.splitlines(), start=1):
        if line.strip() and not line.lstrip().startswith("#"):
            try:
                row = dict(zip(columns, line.split(), strict=True))
                values |= {n.format(row["StructName"]): float(row[f]) for n, f in fields.items()}
            except ValueError:
                raise InputError(
                    f"'{path}', line {number} is damaged or cut short. Copy or make it again."
                ) from None
    return values
