"""The jobs of the target ``cohort``: what each needs and writes. The Snakefile loads this."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from normfield._errors import InputError
from normfield.models import PACKAGES
from normfield.studies import PACKAGE, read_yaml

Section = Mapping[str, Any]

TABLE_FORMATS = ("csv", "md", "tex", "html")
PAPER_TABLES = ("table_3", "table_s1", "table_s2", "table_s3")
_NAMED_FILES = ("covariates", "graph", "coords", "mask")
_DESIGN = ("families", "homologue_weight", "family_weight", "sensitivity")
_SHARED = ("model", "formula", "reference", "options", "standardize")
_FITTING_PACKAGES = ("_design", "inference", "evaluate", "models", "output", "validation", "api")
_DRAWING_CODE = (
    *("api/_report.py", "api/_plots.py", "api/_curves.py", "api/_demo.py", "api/_people.py"),
    *("atlas/_outlines.py", "atlas/_labels.py", "atlas/data/labels.csv"),
)
_OASIS_CODE = ("analysis/_oasis.py", "report/_tables.py")
_OWN_CODE = {
    "read": ("api/_inspect.py",),
    "validate": ("report/gather/_comparison.py",),
    "prepare": _OASIS_CODE,
    "paper": _OASIS_CODE,
    "sensitivity": (*_OASIS_CODE, "analysis/_oasis_sensitivity.py"),
    "report": (
        *("analysis/_oasis.py", "analysis/_oasis_report.py", "report/gather/*.py"),
        *("report/_*.py", "report/page/*.*", "atlas/data/*.json"),
    ),
}


@dataclass(frozen=True)
class Stage:
    """One job. ``job`` is JSON that holds only the settings that should rerun it."""

    name: str
    inputs: list[str]
    outputs: list[str]
    job: str


@dataclass
class _Planner:
    """Gathers stages. ``tables`` and ``reading`` are what the next stage would read."""

    section: Section
    folder: Path
    seed: int
    tables: list[str]
    reading: dict[str, Any]
    stages: list[Stage] = field(default_factory=list)

    @property
    def models(self) -> list[str]:
        return [self.section["model"], *(self.section["validate"]["models"] or [])]

    def add(self, name: str, inputs: list[str], outputs: list[str], settings: Section) -> list[str]:
        """Add a stage, and give the paths of its outputs."""
        job = json.dumps({"stage": name, "folder": str(self.folder), **settings})
        paths = [str(self.folder / output) for output in outputs]
        self.stages.append(Stage(name, inputs + _code(name, self.models), paths, job))
        return paths

    def on_data(
        self, name: str, after: list[str], outputs: list[str], **settings: Any
    ) -> list[str]:
        """Add a stage that reads the tables."""
        named = [path for key in _NAMED_FILES for path in _paths(self.reading.get(key))]
        data = {"tables": self.tables, "reading": self.reading}
        return self.add(name, after + self.tables + named, outputs, data | settings)

    def download(self) -> None:
        source = self.section["download"]
        name = "data/" + re.sub(r"[^\w.-]", "_", Path(urlsplit(source["url"]).path).name)
        self.tables = self.add("download", [], [name], {"name": name, **source})

    def prepare(self, oasis: Section) -> None:
        from normfield.readers import measures_of

        raw = {key: _expanded(oasis[key]) for key in ("freesurfer", "clinical")}
        steps = {k: v for k, v in oasis.items() if k not in ("benchmarks", "sensitivity")} | raw
        outputs = ["data/visits.csv", "data/edges.csv", "data/scales.csv", "data/notes.txt"]
        visits, edges, *_ = self.add("prepare", list(raw.values()), outputs, {"oasis3": steps})
        self.tables = [visits]
        self.reading = {"subject": "subject", "time": "years", "categorical": ["version"]}
        # By name, since a pattern would pass over the total hippocampus.
        self.reading |= {"regions": measures_of(oasis["families"]), "graph": edges}

    def analyse(self) -> None:
        section = self.section
        shared = {key: section[key] for key in _SHARED} | {"seed": self.seed}
        fitting = shared | {"inference": section["inference"]}
        validating = shared | section["validate"]
        checks = [f"validation/{name}.csv" for name in ("metrics", "folds", "heldout")]
        scores = ["subjects"] if self.reading.get("images") else ["subjects", "scores", "maps"]

        read = self.on_data("read", [], ["read.txt"])
        model = self.on_data("fit", read, ["model.nc"], **fitting)
        validation = self.on_data("validate", read, checks, **validating)
        shown = model + validation
        shown += self.on_data("score", model, [f"scores/{name}.csv" for name in scores])
        if "oasis3" in section:
            shown += self.paper(section["oasis3"], model, validation)
        page = section["report"] | {"seed": self.seed, "oasis3": "oasis3" in section}
        self.on_data("report", shown, ["report.html"], **page)

    def paper(self, oasis: Section, model: list[str], validation: list[str]) -> list[str]:
        tables = [f"tables/{name}.{kind}" for name in PAPER_TABLES for kind in TABLE_FORMATS]
        tables.append("tables/in_sample.parquet")
        varied = [f"tables/sensitivity.{kind}" for kind in TABLE_FORMATS]
        design = {key: oasis[key] for key in _DESIGN} | {"folds": self.section["validate"]["folds"]}
        return [
            *self.on_data("paper", model + validation, tables, benchmarks=oasis["benchmarks"]),
            *self.on_data("sensitivity", model, varied, design=design),
        ]


def plan(config: Mapping[str, Any], folder: Path, example: Path) -> list[Stage]:
    """The jobs for ``config["cohort"]``, or for the example if that names no data."""
    section = config["cohort"]
    if not any(section.get(key) for key in ("tables", "download", "oasis3")):
        section = _filled(section, read_yaml(example)["cohort"])
    reading = dict(section["read"])
    reading |= {key: _expanded(reading[key]) for key in _NAMED_FILES if reading.get(key)}
    planner = _Planner(section, folder, config["seed"], _paths(section["tables"]), reading)
    if "oasis3" in section:
        if section["tables"] or section["read"] or section["reference"]:
            raise InputError(
                "In the config, cohort.oasis3 prepares its own table and fits everyone. "
                "Leave cohort.tables, cohort.read and cohort.reference empty."
            )
        planner.prepare(section["oasis3"])
    elif not planner.tables:
        planner.download()
    planner.analyse()
    return planner.stages


def _filled(given: Any, example: Any) -> Any:
    """What was given, with the example's values where it has none."""
    if isinstance(given, Mapping) and isinstance(example, Mapping):
        return {key: _filled(given.get(key), example.get(key)) for key in {**example, **given}}
    return example if given is None else given


def _expanded(paths: Any) -> Any:
    return str(Path(paths).expanduser()) if isinstance(paths, str) else _paths(paths)


def _paths(given: Any) -> list[str]:
    return [
        _expanded(path) for path in ([given] if isinstance(given, str) else given or []) if path
    ]


def _code(stage: str, models: list[str]) -> list[str]:
    """The source files whose edit reruns a stage: a model's refits, and a figure's does not."""
    if stage == "download":
        return []
    patterns = ["readers/*.py", "atlas/*.py", "atlas/data/*.csv", "inputs/*.py"]
    patterns += ["analysis/__main__.py", "analysis/_stages.py", *_OWN_CODE.get(stage, ())]
    if stage not in ("prepare", "read"):
        patterns += [f"{name}/*.py" for name in _FITTING_PACKAGES]
        patterns += ["cohort.py", "prediction.py", "space.py"]
        patterns += [f"models/{PACKAGES[model]}/*.py" for model in models]
    files = {file for pattern in patterns for file in PACKAGE.glob(pattern)}
    if stage != "report":
        files -= {PACKAGE / name for name in _DRAWING_CODE}
    here = Path.cwd()
    return sorted(str(f.relative_to(here) if f.is_relative_to(here) else f) for f in files)
