"""Find and load a user's code, and tell which of their files it depends on.

A function is named ``FILE.py:FUNCTION`` or ``package.module:FUNCTION``. Files and packages are
looked for from the working folder, and packages also wherever Python finds them.
"""

import ast
import hashlib
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec
from inspect import signature
from pathlib import Path
from types import ModuleType
from typing import Any

from normfield._errors import InputError, suggestion
from normfield.studies._sources import PACKAGE, checksum, reachable


def load_function(target: str, *parameters: str) -> Callable[..., Any]:
    """The function that ``target`` names, if it takes ``parameters``; else an ``InputError``."""
    place, _, name = target.rpartition(":")
    if place.endswith(".py") and not Path(place).expanduser().is_file():
        raise InputError(f"There is no file '{place}' in {Path.cwd()}.")
    try:
        module = (
            _run(Path(place).expanduser().resolve()) if place.endswith(".py") else _import(place)
        )
    except (Exception, SystemExit) as error:
        raise InputError(f"'{place}' cannot be imported. {describe(error)}") from error
    function = getattr(module, name, None)
    if not callable(function):
        known = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        hint = suggestion(name, known) if known else "It defines none."
        raise InputError(f"'{place}' has no function '{name}'. {hint}")
    try:
        signature(function).bind(*parameters)
    except TypeError:
        raise InputError(
            f"'{target}' must take {len(parameters)} arguments: {name}({', '.join(parameters)})."
        ) from None
    return function


def describe(error: BaseException) -> str:
    """An error in one line, with the last place in the user's files that it passed through."""
    text = f"{type(error).__name__}: {error}".rstrip(".")
    here = Path.cwd()
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        installed = path.is_relative_to(PACKAGE) or "site-packages" in path.parts
        if path.is_relative_to(here) and not installed:
            return f"{text} ({path.relative_to(here)}, line {frame.lineno})."
    return f"{text}."


def function_files(target: str) -> list[Path]:
    """The function's file, and those that it imports from beside it or from its own package."""
    place = target.rpartition(":")[0]
    if place.endswith(".py"):
        path = Path(place).expanduser()
        return _with_imports([path], path.parent, None) if path.is_file() else [path]
    top = place.partition(".")[0]
    root = _root_of(top)
    return _with_imports(_module_files(root, place), root, top) if root else []


def command_files(command: Iterable[str]) -> list[Path]:
    """The words of a command that name files, such as its script, and what a Python one imports."""
    paths = [Path(word).expanduser() for word in command if _is_file(word)]
    return [file for path in paths for file in _with_imports([path], path.parent, None)]


def files_digest(files: Iterable[Path], where: str) -> str:
    """One checksum of the user's files that the config's entry at ``where`` depends on."""
    contents = []
    for path in files:
        if not path.exists():
            raise InputError(
                f"In the config, at {where}: there is no file '{path}' in {Path.cwd()}."
            )
        contents += sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
    return checksum(contents)


def function_digest(target: str, where: str) -> str:
    """A checksum of a function's files, less the functions beside it that it cannot reach.

    So a generator may share a file with a method, and not change when the method is edited.
    """
    place, _, name = target.rpartition(":")
    files, home = function_files(target), Path(place).expanduser()
    if not (place.endswith(".py") and home.is_file()):
        return files_digest(files, where)
    others = [path for path in files if path != home]
    try:
        named = {name}.union(*(_names_in(ast.parse(path.read_bytes())) for path in others))
        source = _needed_source(home.read_bytes(), named)
    except (SyntaxError, ValueError):
        return files_digest(files, where)  # Loading the file reports this.
    return hashlib.sha256(source + files_digest(others, where).encode()).hexdigest()


def _needed_source(source: bytes, named: set[str]) -> bytes:
    """A module's statements, without the plain functions that nothing kept or ``named`` names."""
    body, lines = ast.parse(source).body, source.splitlines()
    spare = [n for n in body if isinstance(n, ast.FunctionDef) and not n.decorator_list]
    named = named.union(*(_names_in(node) for node in body if node not in spare))
    while reached := [node for node in spare if node.name in named]:
        spare = [node for node in spare if node not in reached]
        named = named.union(*map(_names_in, reached))
    if named & {"globals", "vars", "eval", "exec", "modules"}:  # which can reach any name
        return source
    skipped = {k for node in spare for k in range(node.lineno - 1, node.end_lineno or 0)}
    return b"\n".join(line for k, line in enumerate(lines) if k not in skipped)


def _names_in(tree: ast.AST) -> set[str]:
    """Every variable, attribute and imported name."""
    named = (vars(node).get(key) for node in ast.walk(tree) for key in ("id", "attr", "name"))
    return {name for name in named if isinstance(name, str)}


def _is_file(word: str) -> bool:
    try:
        return Path(word).expanduser().is_file()
    except (OSError, RuntimeError):  # a word too long for a path, or ~ before an unknown name
        return False


def _search(folder: Path) -> None:
    """Let imports find the folder's modules, after the installed ones."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _import(name: str) -> ModuleType:
    _search(Path.cwd())
    return import_module(name)


def _run(path: Path) -> ModuleType:
    return _module_from(path, path.read_bytes())


@cache
def _module_from(path: Path, source: bytes) -> ModuleType:
    """From its source, since cached bytecode can miss an edit made within the same second."""
    _search(path.parent)
    module = ModuleType(f"_user_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(source, path, "exec"), vars(module))
    return module


def _root_of(package: str) -> Path | None:
    """The folder that holds a top-level package or module, found without importing it."""
    spec = find_spec(package) or PathFinder.find_spec(package, [str(Path.cwd())])
    place = spec and next(iter(spec.submodule_search_locations or []), spec.origin)
    return Path(place).parent if place else None


def _module_files(root: Path, module: str) -> Iterator[Path]:
    """The files below ``root`` that importing a module runs: its packages' and its own."""
    for part in filter(None, module.split(".")):
        root /= part
        yield from filter(Path.is_file, (root / "__init__.py", root.with_suffix(".py")))


def _with_imports(files: Iterable[Path], root: Path, package: str | None) -> list[Path]:
    return reachable(files, partial(_imports, root, package))


def _imports(root: Path, package: str | None, path: Path) -> Iterator[Path]:
    """What a file imports from below ``root``; with ``package``, from that package only."""
    for level, name in _imported_names(path.read_bytes()):
        if level and level <= len(path.parents):
            yield from _module_files(path.parents[level - 1], name)
        elif package in (None, name.partition(".")[0]):
            yield from _module_files(root, name)


@cache
def _imported_names(source: bytes) -> list[tuple[int, str]]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return []  # Loading the file reports this.
    names = []
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [(0, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [(node.level, f"{node.module or ''}.{alias.name}") for alias in node.names]
    return names
