"""Which source files a stage depends on, found by reading imports without running them."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from normfield._files import atomic

PACKAGE = Path(__file__).resolve().parent.parent
ENTRY_POINTS = {
    "simulate": ("studies._batch", "studies.{study}._simulate"),
    "fit": ("studies._batch", "studies.{study}._methods"),
    "aggregate": ("studies._aggregate", "studies.{study}", "studies.{study}._pooled"),
    "draw": ("studies._draw", "report.studies._{study}"),
}


def sources(study: str, stage: str) -> list[Path]:
    """Every file of this package that a stage of a study imports, at any depth."""
    modules = (f"normfield.{name}".format(study=study) for name in ENTRY_POINTS[stage])
    waiting = [path for module in modules if (path := _file(module))]
    found: set[Path] = set()
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            waiting += _needs(path) if path.suffix == ".py" else []
    return sorted(found)


def digest(study: str, stage: str) -> str:
    """One checksum of a stage's sources, for edits and installs that leave files' dates old."""
    return hashlib.sha256("".join(map(_checksum, sources(study, stage))).encode()).hexdigest()


def fingerprint(files: list[Path], out: Path) -> None:
    """List checksums. Batches depend on this one file, which keeps a large DAG quick to build."""
    lines = [f"{_checksum(file)}  {file}\n" for file in files]
    with atomic(out) as partial:
        partial.write_text("".join(lines), encoding="utf-8")


def method_names(study: str) -> list[str] | None:
    """The keys of a study's ``METHODS``; None unless one literal dict shows them all."""
    path = _file(f"normfield.studies.{study}._methods")
    for node in _tree(path).body if path else []:
        match node:
            case ast.Assign(targets=[ast.Name("METHODS")], value=ast.Dict(keys=keys)) | (
                ast.AnnAssign(target=ast.Name("METHODS"), value=ast.Dict(keys=keys))
            ):
                names = [str(key.value) for key in keys if isinstance(key, ast.Constant)]
                return names if len(names) == len(keys) else None
    return None


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _file(module: str) -> Path | None:
    top, *parts = module.split(".")
    stem = PACKAGE.joinpath(*parts)
    candidates = (stem.with_suffix(".py"), stem / "__init__.py") if top == "normfield" else ()
    return next((path for path in candidates if path.is_file()), None)


def _home(module: str, name: str) -> Path | None:
    """The file that defines a name. Behind a package's door, that is the one module it names."""
    path = _file(f"{module}.{name}") or _file(module)
    if path and (door := path.with_suffix(".pyi")).is_file():
        for node in _tree(door).body:
            if isinstance(node, ast.ImportFrom) and any(a.name == name for a in node.names):
                return _home(f"{module}.{node.module}", name)
    return path


@cache
def _tree(path: Path) -> ast.Module:
    return ast.parse(path.read_bytes(), filename=path)


@cache
def _needs(path: Path) -> list[Path]:
    """The modules that a file imports, and the data files beside it that it names."""
    beside = {p.name: p for p in path.parent.iterdir() if p.suffix != ".py" and p.is_file()}
    needs: list[Path | None] = []
    for node in _run_time_nodes(_tree(path)):
        match node:
            case ast.Import(names=names):
                needs += [_file(alias.name) for alias in names]
            case ast.ImportFrom(module=module, names=names, level=level):
                above = path.relative_to(PACKAGE.parent).parts[:-level] if level else ()
                base = ".".join([*above, *([module] if module else [])])
                needs += [_home(base, alias.name) for alias in names]
            case ast.Constant(value=str(text)):
                needs.append(beside.get(text))
    return [need for need in needs if need]


def _run_time_nodes(tree: ast.AST) -> Iterator[ast.AST]:
    """All nodes, those inside functions too, but none under ``if TYPE_CHECKING``."""
    waiting = [tree]
    while waiting:
        match node := waiting.pop():
            case ast.If(test=ast.Name("TYPE_CHECKING"), orelse=otherwise):
                waiting += otherwise
            case _:
                yield node
                waiting += ast.iter_child_nodes(node)
