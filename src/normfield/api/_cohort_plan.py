"""The jobs of the target ``cohort``: what each needs and writes. The Snakefile loads this."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from normfield._errors import InputError
from normfield.models._registry import PACKAGES
from normfield.studies._sources import PACKAGE
from normfield.studies._study import overlay
from normfield.studies._yaml import read_yaml

Section = Mapping[str, Any]

TABLE_FORMATS = ("csv", "md", "tex", "html")
PAPER_TABLES = ("table_3", "table_s1", "table_s2", "table_s3")
_NAMED_FILES = ("covariates", "graph", "coords", "mask")
_FIT = ("model", "formula", "reference", "options", "standardize")


@dataclass(frozen=True)
class Stage:
    """One job. ``job`` is JSON that holds only the settings that should rerun it."""

    name: str
    inputs: list[str]
    outputs: list[str]
    job: str


@dataclass(frozen=True)
class Plan:
    """The jobs, and the files that the target asks for."""

    stages: list[Stage]

    @property
    def results(self) -> list[str]:
        return [file for stage in self.stages for file in stage.outputs]


def plan(config: Mapping[str, Any], folder: Path, example: Path) -> Plan:
    """The jobs for ``config["cohort"]``, or for the example if that names no data."""
    section = config["cohort"]
    if not any(section.get(key) for key in ("tables", "download", "oasis3")):
        section = overlay(read_yaml(example)["cohort"], _without_nulls(section, example))
    if "oasis3" in section and (section["tables"] or section["read"] or section["reference"]):
        raise InputError(
            "In the config, cohort.oasis3 prepares its own table and fits everyone. "
            "Leave cohort.tables, cohort.read and cohort.reference empty."
        )
    return Plan(list(_stages(section, folder, config["seed"])))


def _without_nulls(section: Section, example: Path) -> dict[str, Any]:
    """The section, less the blanks that the example fills."""
    filled = read_yaml(example)["cohort"]
    report = {key: value for key, value in section["report"].items() if value is not None}
    return {k: v for k, v in section.items() if v is not None or k not in filled} | {
        "report": report
    }


def _stages(section: Section, folder: Path, seed: int) -> Iterator[Stage]:
    def stage(name: str, inputs: list[Any], outputs: list[str], **settings: Any) -> Stage:
        job = json.dumps({"stage": name, "folder": str(folder), **settings})
        files = [*map(str, inputs), *_code(name, models)]
        return Stage(name, files, [str(folder / output) for output in outputs], job)

    models = list(dict.fromkeys([section["model"], *section["validate"]["models"]]))
    oasis, reading = section.get("oasis3"), dict(section["read"])
    tables = _paths(section["tables"])
    reading |= {key: _expanded(reading[key]) for key in _NAMED_FILES if reading.get(key)}
    if oasis:
        raw = {key: _expanded(oasis[key]) for key in ("freesurfer", "clinical")}
        steps = {k: v for k, v in oasis.items() if k not in ("benchmarks", "sensitivity")} | raw
        prepared = [
            f"data/{name}" for name in ("visits.csv", "edges.csv", "scales.csv", "notes.txt")
        ]
        yield stage("prepare", list(raw.values()), prepared, oasis3=steps)
        tables = [str(folder / prepared[0])]
        reading = {"subject": "subject", "time": "years", "categorical": ["version"]}
        reading |= {"regions": _oasis_regions(oasis), "graph": str(folder / prepared[1])}
    elif not tables:
        name = "data/" + re.sub(
            r"[^\w.-]", "_", Path(urlsplit(section["download"]["url"]).path).name
        )
        yield Stage("download", [], [str(folder / name)], _download(section, folder / name))
        tables = [str(folder / name)]

    data = {"tables": tables, "reading": reading}
    files = [*tables, *(path for key in _NAMED_FILES for path in _paths(reading.get(key)))]
    read, model, metrics = (folder / n for n in ("read.txt", "model.nc", "validation/metrics.csv"))
    fitting = {key: section[key] for key in _FIT} | {"seed": seed}
    validating = {k: v for k, v in fitting.items() if k != "model"} | section["validate"]
    scores = ["subjects"] if reading.get("images") else ["subjects", "scores", "maps"]
    yield stage("read", files, [read.name], **data)
    yield stage(
        "fit", [read, *files], [model.name], **data, **fitting, inference=section["inference"]
    )
    yield stage(
        "validate",
        [read, *files],
        [f"validation/{name}.csv" for name in ("metrics", "folds", "heldout")],
        **data,
        **validating | {"models": models},
    )
    yield stage("score", [model, *files], [f"scores/{name}.csv" for name in scores], **data)
    shown = [model, metrics, folder / "scores" / "subjects.csv", *files]
    if oasis:
        written = [f"tables/{name}.{kind}" for name in PAPER_TABLES for kind in TABLE_FORMATS]
        written.append("tables/in_sample.parquet")
        yield stage("paper", shown, written, **data, benchmarks=oasis["benchmarks"])
        varied = [f"tables/sensitivity.{kind}" for kind in TABLE_FORMATS]
        keys = ("homologue_weight", "family_weight", "families", "sensitivity")
        design = {key: oasis[key] for key in keys} | {"folds": section["validate"]["folds"]}
        yield stage("sensitivity", [model, *files], varied, **data, design=design)
        shown += [folder / name for name in (*written, *varied, prepared[3])]
    page = section["report"] | {"seed": seed, "oasis3": bool(oasis)}
    yield stage("report", shown, ["report.html"], **data, **page)


def _oasis_regions(oasis: Section) -> list[str]:
    """By name, since a pattern would pass over the total hippocampus."""
    from normfield.readers._oasis import measures_of

    return measures_of(oasis["families"])


def _download(section: Section, path: Path) -> str:
    return json.dumps(
        {"stage": "download", "folder": str(path.parent), "name": path.name} | section["download"]
    )


def _expanded(paths: Any) -> Any:
    return str(Path(paths).expanduser()) if isinstance(paths, str) else _paths(paths)


def _paths(given: Any) -> list[str]:
    return [
        _expanded(path) for path in ([given] if isinstance(given, str) else given or []) if path
    ]


def _code(stage: str, models: list[str]) -> list[str]:
    """The source files whose edit reruns a stage: a model's refits, and a figure's does not."""
    patterns = ["readers/*.py", "atlas/*.py", "atlas/data/*.csv", "api/_data.py", "api/_cohort.py"]
    if stage not in ("prepare", "read"):
        patterns += [f"{name}/*.py" for name in ("_design", "inference", "evaluate")]
        patterns += [f"models/{PACKAGES[model]}/*.py" for model in models]
        patterns += ["api/_*.py"]
    if stage == "report":
        patterns += ["report/_*.py", "report/page/*.*", "atlas/data/*.json"]
    files = {file for pattern in patterns for file in PACKAGE.glob(pattern)}
    files = {file for file in files if stage == "report" or not file.name.startswith("_report")}
    here = Path.cwd()
    return sorted(str(f.relative_to(here) if f.is_relative_to(here) else f) for f in files)
