"""From whatever the user passes as data to a cohort that a model can take."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from normfield._errors import InputError, count, listing, suggestion
from normfield._messages import log, note
from normfield.cohort import Cohort
from normfield.readers import Reading, Recipe, read
from normfield.space import Space

Source: TypeAlias = str | os.PathLike | pd.DataFrame | Cohort
Tables: TypeAlias = Source | Sequence[Source]

_FILE_OPTIONS = ("covariates", "graph", "coords", "mask")
_JOINED_OPTIONS = ("subject", "site", "measure", "images", "coords", "mask")
_NOT_TEXT: dict[str, type] = {"levels": dict, "graph": pd.DataFrame, "coords": pd.DataFrame}
_SHORT_FORM = 4  # the leading facts: subjects, visits, regions and missing cells
_CHOSEN = ("subject column", "time", "atlas", "graph", "coordinates", "sites")


@dataclass(frozen=True, eq=False, repr=False)
class _ReadCohort(Cohort):
    """A cohort that remembers how it was read, so that its model can read new files alike."""

    recipe: Recipe = field(default_factory=Recipe)

    def __repr__(self) -> str:
        return f"<Cohort of {', '.join(f'{value} {label}' for label, value in sizes(self))}>"


class Layout(Protocol):
    """What a model remembers of the tables that it was fitted to."""

    @property
    def space(self) -> Space: ...
    @property
    def recipe(self) -> Recipe: ...
    @property
    def columns(self) -> tuple[str, ...]: ...


def remembering(tables: Iterable[Tables], reading: Mapping[str, Any]) -> Cohort:
    """Read tables as a cohort that remembers how it was read."""
    data = for_fitting(tables, reading)
    return _ReadCohort(**_parts(data.cohort), recipe=data.recipe)


def for_fitting(
    tables: Iterable[Tables],
    reading: Mapping[str, Any],
    needed: Callable[[Sequence[str]], Sequence[str]] = lambda available: (),
    unsaid: Collection[str] = (),
) -> Reading:
    """Read tables, and tell the user what came of it. The recipe comes back without paths.

    ``needed`` picks, from the tables' columns, the covariates that will be used. ``unsaid`` are
    notes that do not bear on the fit.
    """
    sources = flatten(tables)
    if isinstance(sources[0], Cohort):
        return _as_given(sources[0], reading)
    data = read(sources, recipe_of(reading), needed=needed)
    _announce(replace(data, notes=tuple(n for n in data.notes if n not in unsaid)))
    return replace(data, recipe=_portable(data.recipe, sources))


def for_scoring(model: Layout, tables: Iterable[Tables], reading: Mapping[str, Any]) -> Reading:
    """Read tables as the model's fit did: its locations, in its order, with its covariates."""
    sources = flatten(tables)
    if isinstance(sources[0], Cohort):
        data = _as_given(sources[0], reading)
        cohort = _with_site(_aligned(data.cohort, model.space), model.recipe.site)
    else:
        recipe = recipe_of(reading, _located(model.recipe, sources))
        data = read(sources, recipe, needed=model.columns, space=model.space, typed=_given(reading))
        _announce(data)
        cohort = data.cohort
    return replace(data, cohort=complete(cohort, model.columns))


def complete(cohort: Cohort, columns: Sequence[str]) -> Cohort:
    """Set aside, by name, the visits that lack one of these covariates."""
    if absent := [column for column in columns if column not in cohort.covariates]:
        raise InputError(
            f"The model needs {listing(absent)}, which the data lack. "
            "Add the column, or join it with --covariates FILE."
        )
    gaps = cohort.covariates[list(columns)].isna()
    lacking = gaps.any(axis=1).to_numpy()
    if not lacking.any():
        return cohort
    if lacking.all():
        empty = listing(gaps.columns[gaps.any()])
        raise InputError(f"Every visit lacks a value of {empty}. Fill the column in.")
    note(
        f"Set aside {count(int(gap.sum()), 'visit')} with no '{column}': "
        f"{listing(pd.unique(cohort.subject[gap.to_numpy()]), most=20)}."
        for column, gap in gaps.items()
        if gap.any()
    )
    return cohort.take(~lacking)


def recipe_of(reading: Mapping[str, Any], base: Recipe | None = None) -> Recipe:
    """``base``, with the reading options that were given."""
    defaults = {f.name: f.default for f in fields(Recipe)}
    given: dict[str, Any] = {}
    for key, value in _given(reading).items():
        if key not in defaults:
            raise InputError(f"'{key}' is not a reading option. {suggestion(key, defaults)}")
        is_list = isinstance(value, list | tuple | pd.Index | np.ndarray)
        items = tuple(map(_plain, value if is_list else [value]))
        if isinstance(defaults[key], tuple):
            given[key] = items if key == "covariates" else tuple(map(str, items))
        elif is_list and key in _JOINED_OPTIONS:
            given[key] = "+".join(map(str, items))
        elif not is_list and isinstance(items[0], _NOT_TEXT.get(key, str) | str):
            given[key] = items[0]
        else:
            raise InputError(f"The reading option '{key}' takes one name; got {value!r}.")
    return replace(base or Recipe(), **given)


def input_paths(tables: Iterable[Tables], reading: Mapping[str, Any]) -> list[Path]:
    """Every file that the user named, which no output may replace."""
    recipe = recipe_of(reading)
    named = flatten(tables)
    for key in _FILE_OPTIONS:
        value = getattr(recipe, key)
        named += value if isinstance(value, tuple) else [value]
    paths = [path for path in named if isinstance(path, str)]
    paths += [path.rpartition("#")[0] for path in paths if "#" in path]  # book.xlsx#Sheet
    if recipe.images:
        from normfield.readers import hemisphere_files

        paths += [file for path in paths for file in hemisphere_files(path) if file != path]
    return [Path(path) for path in paths]


def sizes(cohort: Cohort) -> tuple[tuple[str, str], ...]:
    """The numbers of subjects, visits and regions, as facts."""
    numbers = {
        "subjects": len(cohort.subjects),
        "visits": len(cohort),
        "regions": len(cohort.space),
    }
    return tuple((label, f"{number:,}") for label, number in numbers.items())


def flatten(tables: Iterable[Tables]) -> list[Any]:
    """The sources, whether they were passed one by one or as a list."""
    sources = [s for t in tables for s in (t if isinstance(t, list | tuple) else [t])]
    if not sources:
        raise InputError("Give at least one table.")
    for source in sources:
        if not isinstance(source, Source):
            raise InputError(
                f"A table must be a path, a DataFrame or a Cohort, not {type(source).__name__}."
            )
    if len(sources) > 1 and any(isinstance(source, Cohort) for source in sources):
        raise InputError("A Cohort cannot be joined to other data. Read all the tables at once.")
    return [_plain(source) for source in sources]


def _portable(recipe: Recipe, sources: Sequence[Any]) -> Recipe:
    """The recipe that a model keeps: its Space holds what the graph, coordinates and mask said.

    A covariates file is remembered only by its place beside or above the first table, so that
    new tables are joined to their own dataset's file, and never to the fitted one's.
    """
    home = _home(sources)
    places = (
        [Path(os.path.relpath(c, home)) for c in recipe.covariates if isinstance(c, str)]
        if home
        else []
    )
    near = tuple(place.as_posix() for place in places if set(place.parts[:-1]) <= {".."})
    return replace(recipe, covariates=near, graph=None, coords=None, mask=None)


def _located(recipe: Recipe, sources: Sequence[Any]) -> Recipe:
    """The recipe with those of its covariates files that lie as near to these tables."""
    home = _home(sources)
    paths = [os.path.normpath(home / place) for place in recipe.covariates] if home else []
    return replace(recipe, covariates=tuple(path for path in paths if Path(path).exists()))


def _home(sources: Sequence[Any]) -> Path | None:
    return Path(sources[0]).parent if isinstance(sources[0], str) else None


def _plain(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _given(reading: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in reading.items() if value is not None}


def _parts(cohort: Cohort) -> dict[str, Any]:
    return {f.name: getattr(cohort, f.name) for f in fields(Cohort)}


def _announce(data: Reading) -> None:
    facts = [f"{label}: {value}" for label, value in data.facts]
    log.info(f"Read {'; '.join(facts[:_SHORT_FORM])}.")
    if used := [f for f, (label, _) in zip(facts, data.facts, strict=True) if label in _CHOSEN]:
        log.info(f"Using {'; '.join(used)}.")
    note(data.notes)


def _as_given(cohort: Cohort, reading: Mapping[str, Any]) -> Reading:
    """A cohort that was read earlier, or built by hand in any row order."""
    if given := _given(reading):
        raise InputError(
            f"{listing(given)} cannot apply to a Cohort, which has been read already. "
            "Pass reading options to normfield.read."
        )
    recipe = Recipe(site=None if cohort.site is None else "site")
    recipe = cohort.recipe if isinstance(cohort, _ReadCohort) else recipe
    ordered = replace(
        cohort,
        values=np.asarray(cohort.values, dtype=float),
        subject=np.asarray(cohort.subject, dtype=str),
        time=np.asarray(cohort.time, dtype=float),
        site=None if cohort.site is None else np.asarray(cohort.site, dtype=str),
    ).in_order()
    return Reading(ordered, recipe, sizes(ordered), ())


def _aligned(cohort: Cohort, space: Space) -> Cohort:
    position = {name: k for k, name in enumerate(cohort.space.names)}
    if absent := [name for name in space.names if name not in position]:
        raise InputError(
            f"The cohort lacks the model's locations {listing(absent)}. Pass its tables in place "
            "of the Cohort, and they are read as the model's were."
        )
    values = cohort.values[:, [position[name] for name in space.names]]
    return replace(cohort, values=values, space=space)


def _with_site(cohort: Cohort, column: str | None) -> Cohort:
    if column is None:
        return replace(cohort, site=None)
    if cohort.site is None:
        raise InputError(f"The model has sites. Read the cohort with site='{column}'.")
    return cohort
