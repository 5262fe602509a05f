"""``--option KEY=VALUE``: from text, or Python values, to a model's ``Settings``."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from difflib import get_close_matches
from glob import glob
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from normfield._errors import InputError, listing
from normfield.models import package
from normfield.space import Space

_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True}
_BOOLEANS |= {"false": False, "no": False, "off": False, "0": False}
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def keys(model: str) -> list[str]:
    """The keys that a model takes."""
    return [f.name for f in fields(package(model).Settings) if f.init]


def normalised_options(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """The options, with ``_`` for ``-`` in their keys."""
    spelt = {key.replace("-", "_"): value for key, value in (options or {}).items()}
    if len(spelt) < len(options or {}):
        raise InputError(f"The options {listing(options or {})} give one key twice. Keep one.")
    return spelt


def check_options(models: Sequence[str], options: Mapping[str, Any]) -> None:
    """Refuse an unknown model, a key that none of the models takes, or a mistyped value."""
    known = {key: None for model in models for key in keys(model)}
    for key in options:
        if key not in known:
            close = get_close_matches(key, known, n=1)
            hint = (
                f"Did you mean '{close[0]}'?"
                if close
                else f"Choose from {listing(known, most=len(known))}."
            )
            raise InputError(f"'{key}' is not an option of {listing(models)}. {hint}")
    for model in models:
        _values(model, options)


def settings_of(model: str, options: Mapping[str, Any], space: Space) -> Any:
    """The model's ``Settings``, from those options that it takes, with images loaded."""
    values = _values(model, options)
    for key, kind in _loaded(model, options).items():
        values[key] = (
            _series(key, values[key], space) if kind == "series" else _maps(values[key], space)
        )
    return package(model).Settings(**values)


def option_covariates(model: str, options: Mapping[str, Any]) -> list[str]:
    """The columns that the options name as covariates."""
    return _given(model, options, "covariate")


def option_formulas(model: str, options: Mapping[str, Any]) -> list[str]:
    """The formulas that the options hold."""
    return _given(model, options, "formula")


def _given(model: str, options: Mapping[str, Any], mark: str) -> list[str]:
    return [text for key in _marked(model, mark) if (text := _values(model, options).get(key))]


def storable_options(model: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as JSON values. Maps and their paths are left out."""
    left_out = _loaded(model, options)
    return {key: value for key, value in _values(model, options).items() if key not in left_out}


def _marked(model: str, mark: str) -> dict[str, Any]:
    declared = fields(package(model).Settings)
    return {f.name: f.metadata[mark] for f in declared if mark in f.metadata}


def _loaded(model: str, options: Mapping[str, Any]) -> dict[str, str]:
    """The given options that hold images, and whether each holds ``maps`` or ``series``."""
    return {k: kind for k, kind in _marked(model, "load").items() if options.get(k) is not None}


def _maps(value: Any, space: Space) -> np.ndarray:
    """(locations, k) An array as it is, or the volumes of an image."""
    if not isinstance(value, str | os.PathLike):
        return np.asarray(value, dtype=float)
    from normfield.readers import read_maps

    return read_maps(os.fspath(value), space)


def _series(key: str, value: Any, space: Space) -> tuple[np.ndarray, ...]:
    """One array for each image that a list of paths and patterns names."""
    items = value.split(",") if isinstance(value, str) else value
    images = []
    for item in [items] if isinstance(items, os.PathLike) else items:
        if not isinstance(item, str) or Path(item).exists():
            images.append(item)
        elif matches := sorted(glob(item.strip())):  # noqa: PTH207 (patterns may be absolute)
            images += matches
        else:
            raise InputError(f"The option '{key}' names '{item}', but no file matches that.")
    return tuple(_maps(item, space) for item in images)


def _values(model: str, options: Mapping[str, Any]) -> dict[str, Any]:
    hints = get_type_hints(package(model).Settings, localns={"np": np})
    as_given = _marked(model, "load").keys()
    values = {key: options[key] for key in keys(model) if key in options}
    for key in values.keys() - as_given:
        try:
            values[key] = _convert(values[key], hints[key])
        except (ValueError, TypeError):
            raise InputError(
                f"The option '{key}' takes {_describe(hints[key])}; got '{options[key]}'."
            ) from None
    return values


def _convert(value: Any, hint: Any) -> Any:
    """``value`` as the type ``hint``; ValueError if it is not one."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return _first_that_fits(value, sorted(parts, key=lambda p: (p is str, p is not NoneType)))
    if origin is Literal:
        match = _first_that_fits(value, [type(part) for part in parts])
        return parts[parts.index(match)]
    if origin is tuple:
        items = _items(value)
        types = parts[:1] * len(items) if parts[-1] is Ellipsis else parts
        return tuple(_convert(item, part) for item, part in zip(items, types, strict=True))
    return _scalar(value, hint)


def _first_that_fits(value: Any, hints: Sequence[Any]) -> Any:
    for hint in hints:
        try:
            return _convert(value, hint)
        except (ValueError, TypeError):
            continue
    raise ValueError(value)


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return text.split(",") if (text := value.strip("()[] ").removesuffix(",")) else []
    return list(value) if np.ndim(value) else [value]


def _scalar(value: Any, hint: Any) -> Any:
    text = str(value).strip()
    if hint is NoneType and text.lower() in ("none", "null"):
        return None
    if hint is bool and text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    if hint in (int, str) or (hint is float and not np.isnan(float(text))):
        return hint(text)
    raise ValueError(value)


def _describe(hint: Any) -> str:
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return " or ".join(map(_describe, parts))
    if origin is Literal:
        return f"one of {listing(parts, most=12)}"
    if origin is tuple:
        length = "" if parts[-1] is Ellipsis else f"{len(parts)} "
        return f"{length}values with commas between them, each {_describe(parts[0])}"
    return _WORDS.get(hint, "none")
