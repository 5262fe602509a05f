"""Assemble the workflow's config from its layers, and check it before any job starts."""

from collections.abc import Iterable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

from normfield._errors import InputError, suggestion
from normfield.studies._schema import Schema, check, conform, read_schema
from normfield.studies._sources import method_names
from normfield.studies._study import RUNNER_KEYS, SHARED, Study, overlay
from normfield.studies._yaml import read_yaml


def load_config(
    files: Iterable[Path], overrides: Mapping[str, Any], schemas: Path
) -> tuple[dict[str, Any], dict[str, Study]]:
    """The checked config and its studies. Later files win, and ``overrides`` win over all."""
    own = {path.stem: read_schema(path) for path in sorted(schemas.glob("*.yaml"))}
    schema, common = own.pop("config"), own.pop("study")
    names = [name for name in own if Path(__file__).with_name(name).is_dir()]
    schema["properties"] |= own | {name: _section_schema(common, own[name]) for name in names}

    layers = [*map(read_yaml, files), overrides]
    config = reduce(overlay, (conform(layer, schema, "") for layer in layers))
    check(config, schema, "")
    _check_outdir(Path(config["outdir"]).expanduser())
    count = {"replicates": config["replicates"]} if config.get("replicates") else {}
    studies = {
        name: Study(name, config["seed"], section | count)
        for name, section in config.items()
        if name in names
    }
    for name, study in studies.items():
        _check_entries(study, own[name])
        _check_methods(study)
    return config, studies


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
        for name in study.section[kind]:
            where = f"{study.name}.{kind}.{name}"
            check(study.merged(kind, name), own["properties"].get(shared, {}), where)


def _check_methods(study: Study) -> None:
    methods, scenarios = study.section["methods"], study.section["scenarios"]

    def require(name: str, known: Iterable[str], where: str) -> None:
        if name not in known:
            raise InputError(
                f"In the config, at {study.name}.{where}: there is no method '{name}'. "
                + suggestion(name, known)
            )

    if functions := method_names(study.name):
        for name, entry in methods.items():
            require(entry.get("uses", name), functions, "methods")
    require(study.section["baseline"], methods, "baseline")
    for scenario, entry in scenarios.items():
        for name in entry.get("methods", []):
            require(name, methods, f"scenarios.{scenario}.methods")
    if not any(map(study.replicates, scenarios)):
        raise InputError(f"In the config, {study.name} runs no method in any scenario.")
