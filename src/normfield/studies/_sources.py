"""Which source files a stage depends on, found by reading imports without running them."""

import ast
import hashlib
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from importlib import import_module
from pathlib import Path

from normfield._files import atomic

PACKAGE = Path(__file__).resolve().parent.parent
ENTRY_POINTS = {
    "fit": ("studies._batch", "{code}._simulate", "{code}._methods", "{code}._own"),
    "aggregate": ("studies._aggregate", "studies.{study}", "{code}._pooled"),
    "draw": ("studies._draw", "report.studies._{study}"),
}


def code_of(study: str) -> str:
    """The study whose generator and methods serve this one: itself, unless it extends another."""
    return getattr(import_module(f"normfield.studies.{study}"), "EXTENDS", study)


def sources(study: str, stage: str) -> list[Path]:
    """Every file of this package that a stage of a study imports, at any depth."""
    names = {"study": study, "code": f"studies.{code_of(study)}"}
    return imported_by(*(f"normfield.{name}".format(**names) for name in ENTRY_POINTS[stage]))


def imported_by(*modules: str) -> list[Path]:
    """The files of those of these modules that exist, and of all that they import from us."""
    return reachable(filter(None, map(_file, modules)), _needs)


def reachable(files: Iterable[Path], needs: Callable[[Path], Iterable[Path]]) -> list[Path]:
    """These files, and all that the Python files among them need, at any depth."""
    waiting = list(files)
    reached: set[Path] = set()
    while waiting:
        path = waiting.pop()
        if path not in reached:
            reached.add(path)
            waiting += needs(path) if path.suffix == ".py" else []
    return sorted(reached)


def digest(study: str, stage: str) -> str:
    """One checksum of a stage's sources, for edits and installs that leave files' dates old."""
    return checksum(sources(study, stage))


def checksum(files: Iterable[Path]) -> str:
    """One checksum of the contents of several files."""
    return hashlib.sha256("".join(map(_checksum, files)).encode()).hexdigest()


def fingerprint(files: list[Path], out: Path) -> None:
    """List checksums. Batches depend on this one file, which keeps a large DAG quick to build."""
    lines = [f"{_checksum(file)}  {file}\n" for file in files]
    with atomic(out) as partial:
        partial.write_text("".join(lines), encoding="utf-8")


def method_names(study: str) -> list[str] | None:
    """The keys of a study's ``METHODS``; None unless one literal dict shows them all."""
    path = _file(f"normfield.studies.{code_of(study)}._methods")
    for node in _tree(path).body if path else []:
        match node:
            case ast.Assign(targets=[ast.Name("METHODS")], value=ast.Dict(keys=keys)) | (
                ast.AnnAssign(target=ast.Name("METHODS"), value=ast.Dict(keys=keys))
            ):
                names = [str(key.value) for key in keys if isinstance(key, ast.Constant)]
                return names if len(names) == len(keys) else None
    return None


def _checksum(path: Path) -> str:
    status = path.stat()
    return _checksum_at(path.resolve(), status.st_mtime_ns, status.st_size)


@cache
def _checksum_at(path: Path, modified: int, size: int) -> str:
    """Many jobs share a file, which is read again only if it has changed."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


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
