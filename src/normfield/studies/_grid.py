"""Turn a scenario's ``grid`` into one scenario for each combination of its levels.

``sweep: {grid: {rho: [0.1, 0.7]}}`` becomes ``sweep_rho-0.1`` and ``sweep_rho-0.7``. A cell's name
fixes its random numbers, and depends on its own levels alone, so a grid can grow without rerunning
the cells that it had.
"""

import json
import re
import zlib
from collections.abc import Mapping
from functools import reduce
from itertools import product
from operator import getitem
from typing import Any

from normfield._errors import InputError
from normfield.studies._schema import Schema, check, conform
from normfield.studies._study import RUNNER_KEYS, overlay

_LONGEST_LEVEL = 24  # characters of a name; a checksum stands for a longer level


def expand(scenarios: Mapping[str, Any], schema: Schema, where: str) -> dict[str, Any]:
    """Plain scenarios. Each cell has its ``factors``, and names its grid as ``cell_of``."""
    expanded: dict[str, Any] = {}
    for name, entry in scenarios.items():
        own = schema["properties"][name]
        crossed = isinstance(entry.get("grid"), Mapping)  # a design may have a number of that name
        cells = _cells(name, entry, own, f"{where}.{name}.grid") if crossed else None
        for cell, design in cells or [(name, entry)]:
            if cell in expanded:
                raise InputError(
                    f"In the config, at {where}.{name}: two scenarios would be called '{cell}'. "
                    "Give each level of a grid once, and each scenario a name of its own."
                )
            expanded[cell] = design
    return expanded


def _cells(
    name: str, entry: Mapping[str, Any], schema: Schema, where: str
) -> list[tuple[str, dict[str, Any]]]:
    fixed = {key: value for key, value in entry.items() if key != "grid"}
    factors = [_factor(key, levels, schema, where) for key, levels in entry["grid"].items()]
    cells = []
    for combination in product(*factors):
        levels = {key: level for key, level, _ in combination}
        design = reduce(overlay, (change for _, _, change in combination), fixed)
        label = "_".join([name, *(f"{_word(k)}-{_word(v)}" for k, v in sorted(levels.items()))])
        cells.append((label, design | {"cell_of": name, "factors": levels}))
    return cells


def _factor(key: str, levels: list[Any], schema: Schema, where: str) -> list[tuple[str, Any, Any]]:
    """For each level: the key and the level as the schema spells them, and the change they make."""
    if key.lower() in RUNNER_KEYS["scenarios"]:
        raise InputError(f"In the config, at {where}: a grid crosses design keys, not '{key}'.")
    result = []
    for level in levels:
        nested = reduce(lambda inner, part: {part: inner}, reversed(key.split(".")), level)
        change = conform(nested, schema, where)
        check(change, schema, where)
        path: list[str] = []
        for _ in key.split("."):
            path += reduce(getitem, path, change)
        result.append((".".join(path), reduce(getitem, path, change), change))
    return result


def _word(level: Any) -> str:
    """A level as part of a file name, in such a way that different levels stay different."""
    if isinstance(level, float) and level.is_integer():
        level = int(level)
    if isinstance(level, list) and level and not any(isinstance(item, list) for item in level):
        return "-".join(map(_word, level))
    text = level if isinstance(level, str) else json.dumps(level, sort_keys=True)
    if re.fullmatch(rf"[a-z0-9_.-]{{1,{_LONGEST_LEVEL}}}", text):
        return text
    return f"{zlib.crc32(text.encode()):08x}"
