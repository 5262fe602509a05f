"""The second and third stages: choosing the measurements, and joining the tables into one."""

from dataclasses import dataclass

import pandas as pd

from normfield._errors import InputError
from normfield.atlas import identify, measure_of
from normfield.readers import _limits
from normfield.readers._columns import parts_of, require, visible
from normfield.readers._covariates import join_covariates
from normfield.readers._fitted_regions import fitted_regions
from normfield.readers._gather import Tables
from normfield.readers._geometry import Geometry
from normfield.readers._join import combine
from normfield.readers._recipe import Recipe
from normfield.readers._regions import choose_regions
from normfield.readers._table import Table, numeric, with_columns
from normfield.space import Space


@dataclass(frozen=True)
class Measures:
    """Where the measurements are: in columns of regions, or in images that columns name.

    Attributes:
        names: The regions, or the columns of image paths.
        columns: The column that holds each name. A model's region may have none.
        implied: The measure of the cortical regions whose names give none, if it is known.
        geometry: The user's graph and coordinates of the regions, in a fit.
    """

    names: tuple[str, ...]
    columns: dict[str, str]
    are_images: bool = False
    implied: str | None = None
    geometry: Geometry = Geometry(None, None)  # noqa: RUF009 (it is frozen)

    @property
    def kinds(self) -> list[str | None]:
        """What each region measures, where that is known: thickness, area, volume and so on."""
        return [
            measure_of(name) or (self.implied if identify(name) else None) for name in self.names
        ]


def choose_measures(tables: Tables, recipe: Recipe, fitted: Space | None) -> Measures:
    """The images if the recipe names them; else a model's regions, or those of the tables."""
    if recipe.images:
        return _image_columns(tables, recipe)
    if recipe.mask:
        raise InputError("--mask needs --images, the column of image paths.")
    if fitted is None:
        geometry = Geometry.read(recipe)
        names, implied = choose_regions(tables.main, recipe, geometry.names())
        measures = Measures(tuple(names), {name: name for name in names}, False, implied, geometry)
    else:
        columns = fitted_regions(tables.main, fitted.names, recipe.implied_measure)
        measures = Measures(fitted.names, columns, False, recipe.implied_measure)
    _limits.check_cohort(max(len(table.frame) for table in tables.main), len(measures.names))
    return measures


def _image_columns(tables: Tables, recipe: Recipe) -> Measures:
    tabular = {
        option: getattr(recipe, option)
        for option in ("regions", "graph", "atlas", "icv", "measure")
    }
    tabular["duplicates mean"] = recipe.duplicates == "mean"
    if flag := next((flag for flag, given in tabular.items() if given), None):
        advice = " To choose voxels or vertices, give --mask." if flag == "regions" else ""
        raise InputError(f"--{flag} is for tables of regions. With --images, leave it out.{advice}")
    known = list(dict.fromkeys(column for table in tables.main for column in visible(table.frame)))
    names = [require(name, known, "--images") for name in parts_of(recipe.images, known)]
    if len(set(names)) != len(names) or len(names) > 2:
        raise InputError("--images takes one column of paths, or two, as in --images left+right.")
    return Measures(tuple(names), {name: name for name in names}, are_images=True)


def join_tables(tables: Tables, measures: Measures, recipe: Recipe) -> pd.DataFrame:
    """A row for each scan, with its measurements and the covariates of every table."""
    columns = list(measures.columns.values())
    measured, others = [], []
    for table in tables.main:
        if held := table.frame.columns.intersection(columns).tolist():
            table.require_sound(held)
            measured.append(table if measures.are_images else _as_numbers(table, held))
        else:
            others.append(table)
    others += [t.holding(t.frame.drop(columns=columns, errors="ignore")) for t in tables.extra]
    scans = combine(measured, columns, recipe)
    _limits.check_cohort(len(scans.frame), len(measures.names))
    return join_covariates(scans, others, recipe).frame


def _as_numbers(table: Table, columns: list[str]) -> Table:
    text = sorted(set(table.frame.select_dtypes(exclude="number")) & set(columns))
    return table.holding(with_columns(table.frame, {c: numeric(table, c) for c in text}))
