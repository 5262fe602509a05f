"""Hold a config to a JSON schema: mend what is only spelling, and name what is wrong.

Schemas may use four keywords of our own. ``lowerCase: true`` reads text in lower case.
``ascending: true`` wants a list in order. ``atMost: {a.b: c}`` wants key a.b no larger than key c.
``verbatim: true`` leaves a value as it was written; ``verbatim: text`` does too, but for reading
numbers and truth values out of the text that the command line gives.
"""

import re
from collections.abc import Iterator, Mapping
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from jsonschema import Draft202012Validator, ValidationError, validators
from jsonschema.exceptions import best_match

from normfield._errors import InputError, listing, suggestion
from normfield.studies._yaml import NUMBER, number, read_yaml

Schema = Mapping[str, Any]
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def read_schema(path: Path) -> dict[str, Any]:
    """A schema, with each ``$ref`` (``other.yaml#/a/b`` or ``#/a/b``) replaced by its target."""
    root = read_yaml(path)

    def inline(node: Any) -> Any:
        if isinstance(node, list):
            return [inline(item) for item in node]
        if not isinstance(node, dict):
            return node
        own = {key: inline(value) for key, value in node.items() if key != "$ref"}
        if "$ref" not in node:
            return own
        file, _, pointer = node["$ref"].partition("#")
        document = read_schema(path.with_name(file)) if file else root
        return inline(reduce(dict.__getitem__, pointer.split("/")[1:], document)) | own

    return inline(root)


def conform(value: Any, schema: Schema, where: str) -> Any:
    """``value`` as its writer meant it: keys and choices in the schema's case, numbers as numbers.

    Whatever has no such reading is left as it is, for ``check`` to name.
    """
    if verbatim := schema.get("verbatim"):
        return _from_text(value) if verbatim == "text" else value
    options = list(_alternatives(schema))
    types = {kind for option in options for kind in _listed(option.get("type", []))}
    if isinstance(value, Mapping):
        return _conform_mapping(value, options, where)
    if isinstance(value, list | tuple):
        items: Schema = next((o["items"] for o in options if isinstance(o.get("items"), dict)), {})
        return [conform(item, items, where) for item in value]
    if value is None and types == {"object"}:
        return {}
    if isinstance(value, str):
        value = _conform_text(value.strip(), options, types)
    if isinstance(value, float) and "integer" in types and value.is_integer():
        return int(value)
    if type(value) is int and "string" in types and not types & {"integer", "number"}:
        return str(value)
    return value


def check(value: Any, schema: Schema, where: str) -> None:
    """Raise an ``InputError`` that names the key at fault, as ``normative.design.sigma``."""
    errors = list(_Validator(schema).iter_errors(value))
    if errors:
        # A misspelt key is also a missing one; the misspelling is the more useful news.
        error = best_match([e for e in errors if _unknown_keys(e)] or errors)
        place = ".".join(filter(None, [where, *map(str, error.absolute_path)]))
        raise InputError(f"In the config{f', at {place}' if place else ''}: {_explain(error)}")


def _ascending(_: Any, wanted: bool, value: Any, schema: Schema) -> Iterator[ValidationError]:
    numbers = isinstance(value, list) and all(isinstance(item, int | float) for item in value)
    if wanted and numbers and value != sorted(value):
        yield ValidationError(f"{value} must go from low to high")


def _at_most(_: Any, pairs: Schema, value: Any, schema: Schema) -> Iterator[ValidationError]:
    for small, large in pairs.items():
        try:
            a, b = (reduce(getitem, path.split("."), value) for path in (small, large))
            if a > b:
                yield ValidationError(f"{small} ({a}) cannot exceed {large} ({b})")
        except (KeyError, TypeError):
            continue  # A missing or mistyped key has an error of its own.


_Validator = validators.extend(Draft202012Validator, {"ascending": _ascending, "atMost": _at_most})


def _explain(error: ValidationError) -> str:
    if unknown := _unknown_keys(error):
        known = error.schema.get("properties", {})
        return f"there is no key {listing(unknown)}. {suggestion(unknown[0], known)}"
    if error.validator == "enum" and isinstance(error.instance, str):
        choices = map(str, error.validator_value)
        return f"'{error.instance}' is not a choice. {suggestion(error.instance, choices)}"
    if error.validator == "pattern" and "description" in error.schema:
        return f"'{error.instance}' will not do. {error.schema['description']}"
    if error.instance is None:
        return "the value is empty. Give one."
    if error.validator == "type" and re.fullmatch(r"[-+]?\d+,[\d,.]+", str(error.instance)):
        return f"{error.message}. Write numbers as 1000 or 0.5, with no comma."
    return f"{error.message}."


def _unknown_keys(error: ValidationError) -> list[str]:
    if error.validator != "additionalProperties":
        return []
    return [key for key in error.instance if key not in error.schema.get("properties", {})]


def _alternatives(schema: Schema) -> Iterator[Schema]:
    yield schema
    for word in ("anyOf", "oneOf", "allOf"):
        for option in schema.get(word, []):
            yield from _alternatives(option)


def _listed(kinds: str | list[str]) -> list[str]:
    return [kinds] if isinstance(kinds, str) else kinds


def _conform_mapping(value: Mapping[Any, Any], options: list[Schema], where: str) -> dict[str, Any]:
    known = {key: sub for option in options for key, sub in option.get("properties", {}).items()}
    spelling = {key.lower(): key for key in known}
    others = options[0].get("additionalProperties")
    lower_case = options[0].get("propertyNames", {}).get("lowerCase", False)
    result = {}
    for written, item in value.items():
        key = str(written).strip()
        if key not in known:
            key = spelling.get(key.lower(), key.lower() if lower_case else key)
        place = f"{where}.{key}".lstrip(".")
        if key in result:
            raise InputError(f"In the config, {place} is given twice. Keep one of the two.")
        sub = known.get(key, others)
        result[key] = conform(item, sub if isinstance(sub, dict) else {}, place)
    return result


def _from_text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _from_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_from_text(item) for item in value]
    if not isinstance(value, str):
        return value
    words = {"true": True, "false": False, "null": None}
    return number(value) if NUMBER.match(value) else words.get(value.lower(), value)


def _conform_text(text: str, options: list[Schema], types: set[str]) -> Any:
    lower = text.lower()
    choices = [c for o in options for c in o.get("enum", [o["const"]] if "const" in o else [])]
    if text in choices:
        return text
    for choice in choices:
        if str(choice).lower() == lower:
            return choice
    if types & {"integer", "number"} and NUMBER.match(text):
        return number(text)
    if "boolean" in types and lower in _TRUTH:
        return _TRUTH[lower]
    if "null" in types and lower in ("", "~", "null", "none"):
        return None
    return lower if any(option.get("lowerCase") for option in options) else text
