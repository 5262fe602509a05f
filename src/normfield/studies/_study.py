"""A study's section of the config, read as scenarios and methods."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

# The keys of a scenario's or a method's entry that speak to the runner, not to the study.
RUNNER_KEYS = {
    "scenarios": ("replicates", "batch_size", "methods"),
    "methods": ("replicates", "batch_size", "uses"),
}
SHARED = {"scenarios": "design", "methods": "settings"}


def overlay(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """``base`` with the values of ``over``. Mappings merge at every depth; lists do not."""
    merged = dict(base)
    for key, value in over.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = overlay(base[key], value) if both else value
    return merged


@dataclass(frozen=True)
class Study:
    """A named section of the config, with the run's seed."""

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
        module = f"normfield.studies.{self.name}._pooled"
        return import_module(module).POOLED if find_spec(module) else {}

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

    def batch_size(self, scenario: str, method: str | None = None) -> int:
        """The most replicates in one job. A method's own size only ever splits a data batch."""
        size = self.section["scenarios"][scenario].get("batch_size", self.section["batch_size"])
        return self.section["methods"][method].get("batch_size", size) if method else size

    def spec(self, scenario: str, method: str | None = None) -> dict[str, Any]:
        """All that a scenario's data, or a method's fits of them, depend on."""
        spec = {"study": self.name, "seed": self.seed, "scenario": scenario}
        spec["design"] = self.merged("scenarios", scenario)
        if method:
            spec["method"] = method
            spec["uses"] = self.section["methods"][method].get("uses", method)
            spec["settings"] = self.merged("methods", method)
        return spec
