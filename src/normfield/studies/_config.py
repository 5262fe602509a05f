"""Assemble the workflow's config from its layers, and check it before any job starts."""

from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from functools import reduce
from itertools import repeat
from pathlib import Path
from typing import Any

from normfield._errors import InputError, suggestion
from normfield.studies._grid import expand
from normfield.studies._schema import Schema, check, conform, read_schema
from normfield.studies._sources import method_names
from normfield.studies._study import (
    RUNNER_KEYS,
    SHARED,
    Study,
    has_module,
    is_own,
    module_of,
    overlay,
)
from normfield.studies._yaml import read_yaml

_OWN_HINT = ' For a method of your own, write uses: "FILE.py:FUNCTION".'


def load_config(
    files: Iterable[Path], overrides: Mapping[str, Any], schemas: Path
) -> tuple[dict[str, Any], dict[str, Study]]:
    """The checked config and its studies. Later files win, and ``overrides`` win over all."""
    own = {path.stem: read_schema(path) for path in sorted(schemas.glob("*.yaml"))}
    schema, common = own.pop("config"), own.pop("study")
    names = [name for name in own if Path(__file__).with_name(name).is_dir()]
    schema["properties"] |= own | {name: _section_schema(common, own[name]) for name in names}

    layers = [*map(read_yaml, files), overrides]
    # Which entries have options of their own is known only once all the layers are merged.
    draft = reduce(overlay, (conform(layer, schema, "") for layer in layers))
    schemas_by_layer = [_opened(schema, draft, names, True)] * len(layers)
    schemas_by_layer[-1] = _opened(schema, draft, names, "text")
    config = reduce(overlay, map(conform, layers, schemas_by_layer, repeat("")))
    schema = dict(schemas_by_layer[-1])
    check(config, schema, "")
    _check_outdir(Path(config["outdir"]).expanduser())
    count = {"replicates": config["replicates"]} if config.get("replicates") else {}
    studies = {
        name: _study(name, config["seed"], section | count, schema["properties"][name], own[name])
        for name, section in config.items()
        if name in names
    }
    return config, studies


def without_foreign_keys(
    config: Mapping[str, Any], schemas: Path, warn: Callable[[str], None]
) -> dict[str, Any]:
    """Our part of an importing workflow's config. A key that may be a slip gets a warning."""
    sections = {path.stem for path in schemas.glob("*.yaml")} - {"config", "study"}
    known = [*read_schema(schemas / "config.yaml")["properties"], *sections]
    ours = {key: value for key, value in config.items() if str(key).lower() in known}
    for key in config.keys() - ours.keys():
        if close := get_close_matches(str(key).lower(), known, n=1, cutoff=0.8):
            warn(f"normfield ignores the config key '{key}'. Did you mean '{close[0]}'?")
    return ours


def _study(name: str, seed: int, section: dict[str, Any], schema: Schema, own: Schema) -> Study:
    """A checked study, with a scenario for each cell of each grid."""
    scenarios = expand(section["scenarios"], schema["properties"]["scenarios"], f"{name}.scenarios")
    study = Study(name, seed, section | {"scenarios": scenarios})
    _check_entries(study, own)
    if has_module(name, "_scenarios"):
        study = Study(name, seed, module_of(name, "_scenarios").settled(name, study.section))
    _check_methods(study)
    return study


def _opened(schema: Schema, draft: Schema, studies: Iterable[str], verbatim: bool | str) -> Schema:
    """The schema, with any further keys allowed to a user's own methods and generators."""
    free = {"additionalProperties": {"verbatim": verbatim}}
    for study in studies:
        section, kinds = _mapping(draft.get(study)), schema["properties"][study]["properties"]
        methods = {
            name: schema["properties"][study]["$defs"]["own_method"] | free
            for name, entry in _mapping(section.get("methods")).items()
            if is_own(_mapping(entry))
        }
        scenario = kinds["scenarios"]["additionalProperties"]
        levels = {"properties": {"grid": {"additionalProperties": {"verbatim": verbatim}}}}
        scenarios = {
            name: overlay(scenario, levels)
            | (free if _has_generator(_mapping(entry), _mapping(section.get("design"))) else {})
            for name, entry in _mapping(section.get("scenarios")).items()
        }
        named = {"methods": {"properties": methods}, "scenarios": {"properties": scenarios}}
        schema = overlay(schema, {"properties": {study: {"properties": named}}})
    return schema


def _has_generator(entry: Schema, design: Schema) -> bool:
    return "generator" in {*design, *entry, *_mapping(entry.get("grid"))}


def _mapping(value: Any) -> Schema:
    """The draft is not checked yet, so anything may stand where a mapping should."""
    return value if isinstance(value, Mapping) else {}


def _check_outdir(outdir: Path) -> None:
    if file := next((path for path in (outdir, *outdir.parents) if path.is_file()), None):
        raise InputError(f"In the config, at outdir: {file} is a file. Name a folder.")


def _section_schema(common: Schema, own: Schema) -> dict[str, Any]:
    """What all studies share, and a study's own keys, which its entries may override."""
    schema = overlay(common, own) | {"required": common["required"] + own.get("required", [])}
    for kind, shared in SHARED.items():
        keys = _optional(schema["properties"][shared].get("properties", {}))
        entry = {"properties": {kind: {"additionalProperties": {"properties": keys}}}}
        schema = overlay(entry, schema)
        if "grid" in keys:  # the design's own key, beside the runner's
            grid = schema["properties"][kind]["additionalProperties"]["properties"]["grid"]
            grid["type"] = [grid["type"], keys["grid"]["type"]]
    return schema


def _optional(properties: Schema) -> dict[str, Any]:
    """The same keys with none required at any depth, since an override gives only some."""
    loose = {}
    for name, schema in properties.items():
        loose[name] = {word: rule for word, rule in schema.items() if word != "required"}
        if "properties" in schema:
            loose[name]["properties"] = _optional(schema["properties"])
    return loose


def _check_entries(study: Study, own: Schema) -> None:
    """Each scenario's design and each method's settings must also be valid as a whole."""
    for kind, shared in SHARED.items():
        if clash := set(RUNNER_KEYS[kind]) & set(study.section[shared]):
            raise InputError(f"In the config, {study.name}.{shared} cannot hold '{clash.pop()}'.")
        for name, entry in study.section[kind].items():
            where, whole = f"{study.name}.{kind}.{name}", study.merged(kind, name)
            if kind == "methods" and is_own(entry):
                _check_own_method(study, entry, where)
            else:
                free = {"additionalProperties": True} if "generator" in whole else {}
                check(whole, own["properties"].get(shared, {}) | free, where)


def _check_own_method(study: Study, entry: Schema, where: str) -> None:
    if not has_module(study.name, "_own"):
        raise InputError(
            f"In the config, at {where}: the study '{study.name}' runs its own methods only. "
            "Add yours to normative, sensitivity or planner."
        )
    if "uses" in entry and "command" in entry:
        raise InputError(f"In the config, at {where}: give 'uses' or 'command', not both.")


def _check_methods(study: Study) -> None:
    methods, scenarios = study.section["methods"], study.section["scenarios"]

    def require(name: str, known: Iterable[str], where: str, hint: str = "") -> None:
        if name not in known:
            raise InputError(
                f"In the config, at {study.name}.{where}: there is no method '{name}'. "
                + suggestion(name, known)
                + hint
            )

    if functions := method_names(study.name):
        for name, entry in methods.items():
            if not is_own(entry):
                require(entry.get("uses", name), functions, "methods", _OWN_HINT)
    require(study.section["baseline"], methods, "baseline")
    for scenario, entry in scenarios.items():
        for name in entry.get("methods", []):
            require(name, methods, f"scenarios.{scenario}.methods")
    if not any(map(study.replicates, scenarios)):
        raise InputError(f"In the config, {study.name} runs no method in any scenario.")
