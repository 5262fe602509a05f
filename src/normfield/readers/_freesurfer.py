"""FreeSurfer's ``.stats`` files, gathered as aparcstats2table and asegstats2table would."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from normfield._errors import InputError, count, listing
from normfield.atlas import measure_of
from normfield.readers._columns import SESSION, parts_of
from normfield.readers._ids import id_key, superseded
from normfield.readers._notes import add_note, named
from normfield.readers._recipe import Recipe
from normfield.readers._sessions import session_in_name, session_of_folder
from normfield.readers._table import Table
from normfield.readers.formats import as_utf8

# Where a run has two files of one atlas, the earlier name is read.
_ATLASES = {
    "aparc": "dk",
    "aparc.DKTatlas": "dkt",
    "aparc.DKTatlas40": "dkt",
    "aparc.DKTatlas.mapped": "dkt",  # FastSurfer
    "aparc.a2009s": "destrieux",
    "aseg": "aseg",
}
_NAME = re.compile(r"(?:(.+?)[-_.]+)??(?:([lr]h)\.(.+)|(aseg))\.(?i:stats)")
_PATTERNS = ("", "stats/", "*/stats/", "*/ses-*/stats/", "ses-*/*/stats/")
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


@dataclass(frozen=True)
class _File:
    """A ``.stats`` file, and what its name says.

    Attributes:
        source: The folder or file that the user named.
        prefix: What stands before the usual name, as in ``sub-01_lh.aparc.stats``.
    """

    path: Path
    source: Path
    prefix: str
    hemisphere: str
    parcellation: str

    @property
    def atlas(self) -> str | None:
        return _ATLASES.get(self.parcellation)

    @property
    def is_loose(self) -> bool:
        """Whether it was copied out of its run's ``stats`` folder."""
        return bool(self.prefix) or self.path.absolute().parent.name != "stats"


def is_freesurfer(source: object) -> bool:
    """Whether a source is a folder or a ``.stats`` file, and so no table."""
    if not isinstance(source, str | Path):
        return False
    return Path(source).is_dir() or Path(source).suffix.lower() == ".stats"


def read_stats(sources: Sequence[Path], recipe: Recipe) -> Table:
    """A row for each run, with one parcellation's measures, the volumes and the totals."""
    name = str(sources[0]) + (f" (and {len(sources) - 1} more)" if sources[1:] else "")
    files = list({f.path.absolute(): f for source in sources for f in _files(source)}.values())
    atlas = _choose_atlas(files, recipe.atlas, name)
    runs = _runs([file for file in files if file.atlas in (atlas, "aseg")])
    asked = map(measure_of, parts_of(recipe.measure))
    measures = sorted({"thickness", "area", "volume", *filter(None, asked)})
    rows, skipped = [], superseded(run for run, _ in runs)
    for (run, session), own in runs.items():
        row: dict[str, object] = {"subject": run, **({SESSION: session} if session else {})}
        for file in () if run in skipped else _one_of_each(own, run):
            row |= _read(file, measures)
        rows.append(row)
    folders = {file.path.parent for own in runs.values() for file in own}
    if lacking := {file.path.parent for file in files} - folders:
        add_note(f"Set aside {named(lacking)}, with no .stats files of the atlas {atlas}.")
    return Table(name, pd.DataFrame(rows), atlas=atlas)


def _files(source: Path) -> list[_File]:
    """A file itself, or those of a subject, a subjects folder, or one with session folders."""
    if not source.exists():
        raise InputError(f"'{source}' does not exist. Check the path.")
    if not source.is_dir():
        return _named([source], source)
    paths = sorted({path for start in _PATTERNS for path in source.glob(f"{start}[!.]*.stats")})
    paths = [path for path in paths if not path.parent.parent.name.startswith("fsaverage")]
    if not paths:
        raise InputError(
            f"The folder '{source}' holds no SUBJECT/stats/*.stats files. Give FreeSurfer's "
            "subjects folder, or name the tables themselves."
        )
    done = {path.parent.parent for path in paths}
    begun = [mri.parent for mri in source.glob("*/mri") if mri.parent not in done]
    if unfinished := [run.name for run in begun if not run.name.startswith("fsaverage")]:
        add_note(
            f"'{source}': set aside {count(len(unfinished), 'run')} with no .stats files "
            f"({named(unfinished)})."
        )
    # Beside FreeSurfer's own files, one such as old_lh.aparc.stats is somebody's copy.
    files = _named(paths, source)
    homes = {file.path.parent for file in files if not file.prefix}
    has_runs = any(not file.is_loose for file in files)
    copies = {
        f for f in files if f.is_loose and (has_runs or (f.prefix and f.path.parent in homes))
    }
    if unread := [file.path for file in copies if file.atlas]:
        add_note(f"'{source}': {named(unread)} seem to be copies, and were not read.")
    return [file for file in files if file not in copies]


def _named(paths: Sequence[Path], source: Path) -> list[_File]:
    matches = ((path, _NAME.fullmatch(path.name)) for path in paths)
    return [_File(path, source, m[1] or "", m[2] or "", m[3] or m[4]) for path, m in matches if m]


def _choose_atlas(files: Sequence[_File], asked: str | None, source: str) -> str:
    present = {file.atlas for file in files}
    atlas = asked or next((known for known in _ATLASES.values() if known in present), None)
    if atlas is None or atlas not in present:
        lacking = f"the atlas {atlas}" if atlas else "a known atlas"
        raise InputError(
            f"'{source}' has no .stats files of {lacking}; expected ?h.aparc.stats, "
            "?h.aparc.DKTatlas.stats, ?h.aparc.a2009s.stats or aseg.stats. "
            "For another parcellation, give the output of aparcstats2table."
        )
    others = {file.parcellation for file in files if file.hemisphere}
    if others and atlas == "aseg" and not asked:
        add_note(
            f"'{source}': only the subcortical volumes were read, as {named(others)} is no known "
            "parcellation. For the cortex, give the output of aparcstats2table."
        )
    return atlas


def _runs(files: Sequence[_File]) -> dict[tuple[str, str | None], list[_File]]:
    """The files of each run, by its name and the session that its place gives it."""
    names = _loose_names([file for file in files if file.is_loose])
    folders = {file: _folder_session(file) for file in files}
    by_folder = len(set(folders.values()) - {None}) > 1
    runs = defaultdict(list)
    spelling: dict[str, str] = {}
    for file in files:
        run = file.path.absolute().parent.parent
        nested = f"{run.parent.name}_{run.name}" if run.name.startswith("ses-") else run.name
        name = names.get(file, nested)
        session = folders[file] if by_folder else session_in_name(file.source.name)
        runs[spelling.setdefault(id_key(name), name), session].append(file)
    return runs


def _folder_session(file: _File) -> str | None:
    """The session of the nearest folder above the run, as in ``ses-02/freesurfer/sub-01``."""
    above = file.path.absolute().parents[0 if file.is_loose else 2 :][:2]
    return next(filter(None, (session_of_folder(folder.name) for folder in above)), None)


def _loose_names(files: Sequence[_File]) -> dict[_File, str]:
    """The name inside each file, unless the files' own names tell more runs apart."""
    outer = {file: file.prefix or file.path.absolute().parent.name for file in files}
    inner = {}
    for file in files:
        line = re.search(r"^# subjectname +(\S+)", _text(file.path), re.MULTILINE)
        inner[file] = line[1] if line else outer[file]
    prefixed = all(file.prefix for file in files)
    return outer if prefixed and len({*outer.values()}) > len({*inner.values()}) else inner


def _one_of_each(files: Sequence[_File], run: str) -> list[_File]:
    """A run's file for each hemisphere and for the volumes. No file may replace another."""
    homes = sorted({file.path.parent.resolve() for file in files if not file.is_loose})
    chosen: dict[str, _File] = {}
    for file in sorted(files, key=lambda file: list(_ATLASES).index(file.parcellation)):
        first = chosen.setdefault(file.hemisphere, file)
        if first.parcellation == file.parcellation and not first.path.samefile(file.path):
            homes = [first.path, file.path]
    if len(homes) > 1:
        raise InputError(
            f"The run '{run}' is found twice: in {listing(homes)}. If these are two visits, put "
            "them in folders named like ses-01 and ses-02. If they are two people, rename one."
        )
    return list(chosen.values())


def _text(path: Path) -> str:
    try:
        text = as_utf8(path.read_bytes(), "latin-1", path).decode()
    except OSError as error:
        raise InputError(f"'{path}' cannot be read: {error.strerror}.") from None
    return "\n".join(" ".join(line.split()) for line in text.splitlines())


def _read(file: _File, measures: list[str]) -> dict[str, float]:
    """One file's regions and totals, under the names that FreeSurfer's tables give them."""
    path, side, text = file.path, file.hemisphere, _text(file.path)
    fields = {f"{side}_{{}}_{m}": _FIELDS[m] for m in measures} if side else {"{}": "Volume_mm3"}
    header = re.search(r"^# ColHeaders(.*)", text, re.MULTILINE)
    columns = header[1].split() if header else []
    if absent := {"StructName", *fields.values()} - {*columns}:
        raise InputError(f"'{path}' has no ColHeaders line with {listing(sorted(absent))}.")
    values = {}
    for total, value in re.findall(r"^# Measure [^,]*, ([\w-]+),.*, *(\d+\.?\d*), ", text, re.M):
        own = side and total in ("NumVert", "WhiteSurfArea", "MeanThickness")
        values[f"{side}_{total}" if own else total] = float(value)
    for number, line in enumerate(text.splitlines(), start=1):
        if line.strip() and not line.lstrip().startswith("#"):
            try:
                row = dict(zip(columns, line.split(), strict=True))
                cells = {n.format(row["StructName"]): float(row[f]) for n, f in fields.items()}
            except ValueError:
                raise InputError(
                    f"'{path}', line {number} is damaged or cut short. Copy or make it again."
                ) from None
            if any(name in values and values[name] != cell for name, cell in cells.items()):
                raise InputError(
                    f"'{path}', line {number} gives '{row['StructName']}' a second value. "
                    "If files were appended to each other, keep them apart."
                )
            values |= cells
    return values
