"""What the runner must know of a scenario before any job: its source, defaults and files.

A scenario's cohorts come from the paper's model, unless its design names another source.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from normfield._errors import InputError, listing
from normfield.studies._sources import checksum, imported_by
from normfield.studies._user import files_digest, function_digest

SOURCES = ("generator", "model", "table")
DEPARTURES = ("homologue_share", "drift", "skew", "spread_growth")
JUDGING = ("alpha", "flag_probability", "shape_checks")
"""The settings that apply to a user's own methods too, since they say how a method is judged."""

_OWN_TO_SOURCE = {"model": ("formula", "baseline_age"), "table": ("formula", "visits")}
_FILE_OPTIONS = ("covariates", "graph", "coords")


def source_of(design: Mapping[str, Any]) -> str | None:
    """The key that names the source of a design's cohorts; None for the paper's model."""
    return next((key for key in SOURCES if design.get(key)), None)


def source_module(source: str) -> str:
    """Its module is imported by name, so that editing it reruns only the scenarios that use it."""
    return f"normfield.studies.normative._from_{source}"


def settled(study: str, section: Mapping[str, Any]) -> dict[str, Any]:
    """The section, with what follows from each scenario's source written into its entry."""
    scenarios = {
        name: _settled(entry, section, f"{study}.scenarios.{name}")
        for name, entry in section["scenarios"].items()
    }
    return {**section, "scenarios": scenarios}


def data_digest(design: Mapping[str, Any], where: str) -> str | None:
    """A checksum of the files that this scenario's data alone depend on, if there are any."""
    if not (source := source_of(design)):
        return None
    ours = checksum(imported_by(source_module(source)))
    if source == "generator":
        return ours + function_digest(design[source], where)
    reading = design.get("read", {}) if source == "table" else {}
    named = [design[source], *(reading.get(key) for key in _FILE_OPTIONS)]
    return ours + files_digest(_paths(named), where)


def _settled(entry: Mapping[str, Any], section: Mapping[str, Any], where: str) -> dict[str, Any]:
    shared = section["design"]
    level = entry if source_of(entry) else shared
    if len(named := [key for key in SOURCES if key in level]) > 1:
        raise InputError(f"In the config, at {where}: give only one of {listing(named)}.")
    source, changes = source_of(level), dict[str, Any]()
    if source and level is entry:
        # A scenario's own source replaces the design's, and what the design says of that one.
        others = [key for key in SOURCES if key in shared]
        changes = dict.fromkeys([*others, *_OWN_TO_SOURCE.get(source, ())])
    if source in ("model", "table") and "lesion_unit" not in shared:
        changes["lesion_unit"] = "sd"
    changes |= entry
    design = {**shared, **changes}
    if isinstance(design["visits"], int):
        changes["visits"] = [design["visits"]] * 2
    if source == "generator" and not (design["formula"] and design["baseline_age"]):
        raise InputError(
            f"In the config, at {where}: a generator needs a formula and a baseline_age, since "
            "it has no fitted model to take them from."
        )
    departures = [key for key in DEPARTURES if design.get(key)]
    if source and departures:
        raise InputError(
            f"In the config, at {where}: {listing(departures)} changes the paper's model, and "
            f"cannot be combined with '{source}'."
        )
    if source or departures:
        changes["methods"] = _without_oracle(entry, section["methods"], where, bool(source))
    return changes


def _without_oracle(
    entry: Mapping[str, Any], methods: Mapping[str, Any], where: str, outside: bool
) -> list[str]:
    """The scenario's methods. The check of the two engines is for the paper's chain too."""
    uses = {name: own.get("uses", name) for name, own in methods.items() if "command" not in own}
    if "methods" not in entry:
        skipped = ("oracle", "agreement") if outside else ("oracle",)
        return [name for name in methods if uses.get(name) not in skipped]
    if any(uses.get(name) == "oracle" for name in entry["methods"]):
        raise InputError(
            f"In the config, at {where}.methods: the oracle knows the parameters of the paper's "
            "model, which does not make this scenario's data. Leave it out."
        )
    return entry["methods"]


def _paths(value: Any) -> Iterator[Path]:
    if isinstance(value, str):
        yield Path(value).expanduser()
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item)
