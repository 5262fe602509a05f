"""Read YAML as people save it: any usual encoding, no duplicate keys, and numbers as they look."""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

from normfield._errors import InputError

NUMBER = re.compile(r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?$|[-+]?\.inf$")
_MOST_BYTES, _MOST_LEVELS, _MOST_VALUES = 1_000_000, 20, 100_000
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping in a YAML or JSON file. Its keys are text at every depth."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} has over {_MOST_BYTES:,} bytes. Is it the config file?")
    text = _tidy(_decode(path))
    try:
        _check_size(text)
        content = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        row = error.problem_mark.line if error.problem_mark else 0
        line = f"{text}\n".split("\n")[row]
        problem = "indent with spaces, not tabs" if re.match(r" *\t", line) else error.problem
        raise InputError(f"{path}, line {row + 1} ({line.strip()[:80]!r}): {problem}.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not YAML text: {error}. Save it as UTF-8.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold lines of the form 'key: value'.")
    return content


def number(text: str) -> int | float:
    """The value of text that matches ``NUMBER``. ``010`` is ten, and ``1e-3`` is a number."""
    plain = text.replace("_", "").replace(".inf", "inf")
    return int(plain) if plain.lstrip("+-").isdigit() else float(plain)


def _check_size(text: str) -> None:
    """Refuse nesting or aliases that would exhaust the stack or the memory, before building."""
    anchors: dict[str, tuple[float, float]] = {}  # The values and levels that each stands for.
    open_nodes: list[list[Any]] = [[None, 0, 0]]  # Each one's anchor, values and levels so far.
    for event in yaml.parse(text, _Loader):
        anchor, size = getattr(event, "anchor", None), (1.0, 0.0)
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append([anchor, 0, 0])
            anchors[anchor or ""] = (float("inf"), 0)  # An alias within itself never ends.
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, values, levels = open_nodes.pop()
            size = anchors[anchor or ""] = (values, levels + 1)
        elif isinstance(event, yaml.AliasEvent):
            size = anchors.get(event.anchor, size)
        node = open_nodes[-1]
        node[1:] = node[1] + size[0], max(node[2], size[1])
        if len(open_nodes) - 1 + size[1] > _MOST_LEVELS or node[1] > _MOST_VALUES:
            problem = (
                f"a config may nest {_MOST_LEVELS} levels deep and hold {_MOST_VALUES:,} values, "
                "counting those of aliases; simplify it"
            )
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)


def _decode(path: Path) -> str:
    raw = path.read_bytes()
    marked = (name for name, marks in _MARKS.items() if raw.startswith(marks))
    unmarked = "utf-16-le" if raw[1:2] == b"\0" else "utf-16-be" if raw[:1] == b"\0" else "utf-8"
    text = raw.decode(next(marked, unmarked), errors="replace")
    # A code page cannot be told from its bytes. That is harmless in a comment, and only there.
    for row, line in enumerate(text.splitlines(), 1):
        if "\ufffd" in re.split(r"(?:^|\s)#", line)[0]:
            raise InputError(
                f"{path}, line {row} has a character in an unknown encoding: {line.strip()!r}. "
                "Save the file as UTF-8."
            )
    return text


def _tidy(text: str) -> str:
    """Without invisible marks and trailing blanks, and with no-break spaces as spaces."""
    text = re.sub("[\ufeff\u200b\x1a]", "", text).replace("\xa0", " ")
    return "\n".join(line.rstrip() for line in re.split(r"\r*\n|\r", text))


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """YAML 1.2's plain values: unlike in 1.1, ``no``, ``1:30`` and dates stay text."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[str, Any]:
        lines: dict[str, int] = {}
        for key, _ in node.value:
            name = str(key.value).strip()
            if name in lines or not isinstance(key, yaml.ScalarNode):
                problem = (
                    f"'{name}' is already given on line {lines[name]}; keep one of the two"
                    if name in lines
                    else "a key must be plain text"
                )
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            lines[name] = key.start_mark.line + 1
        self.flatten_mapping(node)
        return {key.value.strip(): self.construct_object(value, deep) for key, value in node.value}


_Loader.add_constructor("!number", lambda loader, node: number(node.value))
for _tag, _pattern in {
    "!number": NUMBER,
    "tag:yaml.org,2002:bool": re.compile(r"(?i)(true|false)$"),
    "tag:yaml.org,2002:null": re.compile(r"(?i)(null|~|)$"),
    "tag:yaml.org,2002:merge": re.compile(r"<<$"),
}.items():
    _Loader.add_implicit_resolver(_tag, _pattern, None)
