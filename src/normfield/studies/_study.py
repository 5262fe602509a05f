"""A study's section of the config, read as scenarios and methods."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from normfield.studies._sources import code_of
from normfield.studies._user import command_files, files_digest, function_files

# The keys of a scenario's or a method's entry that speak to the runner, not to the study.
RUNNER_KEYS = {
    "scenarios": ("replicates", "batch_size", "methods", "same_seeds", "cell_of", "factors"),
    "methods": ("replicates", "batch_size", "uses"),
}
SHARED = {"scenarios": "design", "methods": "settings"}

_COMMAND_BATCH = 20  # replicates, whose tables all lie on disk while the program runs
_COMMAND_TIMEOUT = 600  # seconds for one replicate


def overlay(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """``base`` with the values of ``over``. Mappings merge at every depth; lists do not."""
    merged = dict(base)
    for key, value in over.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = overlay(base[key], value) if both else value
    return merged


def module_of(study: str, name: str) -> ModuleType:
    """One of the modules that ``studies/_contract.py`` lists."""
    return import_module(f"normfield.studies.{code_of(study)}.{name}")


def has_module(study: str, name: str) -> bool:
    """Whether the study has one of the optional modules."""
    return find_spec(f"normfield.studies.{code_of(study)}.{name}") is not None


def is_own(entry: Mapping[str, Any]) -> bool:
    """Whether a method's entry names a user's function or program."""
    uses = str(entry.get("uses", ""))
    return "command" in entry or ":" in uses or uses.endswith(".py")


@dataclass(frozen=True)
class Study:
    """A named section of the config, with the run's seed. Its grids are already scenarios."""

    name: str
    seed: int
    section: Mapping[str, Any]

    @property
    def tables(self) -> tuple[str, ...]:
        """The tidy tables that the study's rows go to."""
        return tuple(import_module(f"normfield.studies.{self.name}").TABLES)

    @property
    def pooled(self) -> Mapping[str, tuple[str, str, Callable[[Any], float]]]:
        """The study's figures that are not means over replicates, if it has any."""
        return module_of(self.name, "_pooled").POOLED if has_module(self.name, "_pooled") else {}

    @property
    def main_table(self) -> str | None:
        """The table that a run prints at its end, if the study names one."""
        return getattr(import_module(f"normfield.studies.{self.name}"), "MAIN_TABLE", None)

    def merged(self, kind: str, name: str) -> dict[str, Any]:
        """The design of one of the ``scenarios``, or the settings of one of the ``methods``."""
        own = {k: v for k, v in self.section[kind][name].items() if k not in RUNNER_KEYS[kind]}
        return overlay(self.section[SHARED[kind]], own)

    def replicates(self, scenario: str) -> dict[str, int]:
        """The number of replicates of each method that runs in a scenario."""
        entry, methods = self.section["scenarios"][scenario], self.section["methods"]
        most = min(self.section["replicates"], entry.get("replicates", self.section["replicates"]))
        counts = {
            method: min(most, own.get("replicates", most))
            for method, own in methods.items()
            if method in entry.get("methods", methods)
        }
        return {method: count for method, count in counts.items() if count}

    def batch_size(self, scenario: str, method: str) -> int:
        """The most replicates in one job. A method's own size can only make it smaller."""
        size = self.section["scenarios"][scenario].get("batch_size", self.section["batch_size"])
        entry = self.section["methods"][method]
        return min(size, entry.get("batch_size", _COMMAND_BATCH if "command" in entry else size))

    def spec(self, scenario: str, method: str | None = None) -> dict[str, Any]:
        """All that a scenario's data, or a method's fits of them, depend on.

        ``data_files`` and ``method_files`` are checksums of the user's files, where there are any.
        """
        design = self.merged("scenarios", scenario)
        spec = {"study": self.name, "seed": self.seed, "scenario": scenario, "design": design}
        if (own := self.section["scenarios"][scenario]).get("same_seeds"):
            spec["seeded_as"] = own.get("cell_of", scenario)
        if has_module(self.name, "_scenarios"):
            where = f"{self.name}.scenarios.{scenario}"
            if digest := module_of(self.name, "_scenarios").data_digest(design, where):
                spec["data_files"] = digest
        if method is None:
            return spec
        entry = self.section["methods"][method]
        if is_own(entry):
            return spec | {"method": method} | self._own_spec(method)
        settings = self.merged("methods", method)
        return spec | {"method": method, "uses": entry.get("uses", method), "settings": settings}

    def _own_spec(self, method: str) -> dict[str, Any]:
        """A user's method has its own options, and of the settings only those that judge it."""
        options = dict(self.section["methods"][method])
        if "command" in options:
            timeout = options.pop("timeout", _COMMAND_TIMEOUT)
            spec = {"command": options.pop("command"), "timeout": timeout}
            files = command_files(spec["command"])
        else:
            spec = {"uses": options["uses"]}
            files = function_files(options["uses"])
        files += map(Path, options.pop("needs", []))
        judging = module_of(self.name, "_scenarios").JUDGING
        return spec | {
            "options": {k: v for k, v in options.items() if k not in RUNNER_KEYS["methods"]},
            "settings": {k: v for k, v in self.section["settings"].items() if k in judging},
            "method_files": files_digest(files, f"{self.name}.methods.{method}"),
        }
