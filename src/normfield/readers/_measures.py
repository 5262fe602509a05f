"""The measurements of a cohort: columns of regions, or a column of image paths."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield.readers import _limits, _values
from normfield.readers._columns import require, visible
from normfield.readers._gather import Gathered
from normfield.readers._geometry import Geometry, choose_atlas
from normfield.readers._join import combine
from normfield.readers._recipe import Recipe
from normfield.readers._regions import choose_regions, fitted_regions
from normfield.readers._table import Table, numeric
from normfield.readers._visits import Visits
from normfield.space import Space


class Measures(ABC):
    """What differs between regions and images, in the order in which ``read`` asks for it.

    Attributes:
        columns: The columns that hold the measurements.
        names: What the columns of ``values`` are called.
        visits: The tables that have those columns, as one.
        covariates: The other tables.
    """

    names: Sequence[str]

    def __init__(
        self, tables: Gathered, columns: list[str], recipe: Recipe, notes: list[str]
    ) -> None:
        measured = [table for table in tables.main if set(columns) & set(table.frame)]
        self.columns, self.recipe = columns, recipe
        self.visits = combine([self._checked(table) for table in measured], columns, recipe, notes)
        self.covariates = [t for t in tables.main if all(t is not other for other in measured)]
        self.covariates += [
            t.holding(t.frame.drop(columns=columns, errors="ignore")) for t in tables.extra
        ]

    def _checked(self, table: Table) -> Table:
        return table

    @abstractmethod
    def values(self, frame: pd.DataFrame) -> np.ndarray:
        """(rows, names) The numbers by which rows are compared."""

    @abstractmethod
    def screen(self, values: np.ndarray, visits: Visits, notes: list[str]) -> Visits:
        """Blank failed cells, in place, and set aside the rows that have nothing left."""

    @abstractmethod
    def finish(
        self, values: np.ndarray, visits: Visits, notes: list[str]
    ) -> tuple[Visits, np.ndarray, Space]:
        """The final visits, their (visits, locations) measurements, and the locations."""


def measures_of(
    tables: Gathered, recipe: Recipe, space: Space | None, notes: list[str]
) -> Measures:
    """The images if the recipe names them, and otherwise the regions."""
    if recipe.mask and not recipe.images:
        raise InputError("--mask needs --images, the column of image paths.")
    return (_Images if recipe.images else _Regions)(tables, recipe, space, notes)


class _Regions(Measures):
    def __init__(
        self, tables: Gathered, recipe: Recipe, space: Space | None, notes: list[str]
    ) -> None:
        self.fitted = space
        if space is None:
            self.geometry = Geometry.read(recipe, notes)
            self.names = choose_regions(tables.main, recipe, self.geometry.names(), notes)
            self.sources = dict(zip(self.names, self.names, strict=True))
            self.known = {column for table in tables.main for column in visible(table.frame)}
        else:
            self.names, self.sources = space.names, fitted_regions(tables.main, space, notes)
        _limits.check_cohort(max(len(table.frame) for table in tables.main), len(self.names))
        self.shown = {table.atlas for table in tables.main}
        super().__init__(tables, list(self.sources.values()), recipe, notes)

    def _checked(self, table: Table) -> Table:
        text = set(table.frame.select_dtypes(exclude="number")) & set(self.columns)
        return table.holding(table.frame.assign(**{c: numeric(table, c) for c in sorted(text)}))

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        _limits.check_cohort(len(frame), len(self.names))
        values = np.full((len(frame), len(self.names)), np.nan, order="F")
        for i, name in enumerate(self.names):
            if name in self.sources:
                values[:, i] = frame[self.sources[name]]
        return values

    def screen(self, values: np.ndarray, visits: Visits, notes: list[str]) -> Visits:
        _values.mark_failures(values, self.names, visits, notes)
        return visits.without(np.isnan(values).all(axis=1)[visits.row], "no measurements", notes)

    def finish(
        self, values: np.ndarray, visits: Visits, notes: list[str]
    ) -> tuple[Visits, np.ndarray, Space]:
        values = np.take(values, visits.row, axis=0)
        if (space := self.fitted) is None:
            if not (kept := _values.informative(values, self.names, notes)).any():
                raise InputError("Every region is empty or constant. Check --regions.")
            if not kept.all():
                values = values[:, kept]
                blank = np.isnan(values).all(axis=1)
                visits, values = visits.without(blank, "no measurements", notes), values[~blank]
            space = self._space([str(name) for name in np.array(self.names)[kept]], notes)
        elif space.atlas in ("dk", "dkt") and {"dk", "dkt"} & self.shown - {space.atlas}:
            notes.append("The model and these data are of different atlases, dk and dkt.")
        _values.doubt_units(values, space.names, visits.subject, notes)
        _values.report_copies(values, visits.subject, notes)
        return visits, np.ascontiguousarray(values), space

    def _space(self, regions: list[str], notes: list[str]) -> Space:
        atlas = choose_atlas(regions, self.shown, self.recipe.atlas, notes)
        return self.geometry.space(regions, atlas, self.known, notes)


class _Images(Measures):
    """Until the visits are settled, a row's value is the number of its path."""

    def __init__(
        self, tables: Gathered, recipe: Recipe, space: Space | None, notes: list[str]
    ) -> None:
        self.mesh = recipe.coords if (recipe.coords or "").endswith(".gii") else None
        tabular = {name: getattr(recipe, name) for name in ("regions", "graph", "atlas", "icv")}
        tabular["coords"] = recipe.coords and not self.mesh
        tabular["duplicates mean"] = recipe.duplicates == "mean"
        if flag := next((flag for flag, given in tabular.items() if given), None):
            raise InputError(f"--{flag} is for tables of regions. With --images, leave it out.")
        columns = dict.fromkeys(column for table in tables.main for column in table.frame)
        self.fitted, self.names = space, [require(str(recipe.images), columns, "--images")]
        super().__init__(tables, list(self.names), recipe, notes)

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        codes, self.paths = pd.factorize(frame[self.columns[0]])
        return np.where(codes < 0, np.nan, codes)[:, None]

    def screen(self, values: np.ndarray, visits: Visits, notes: list[str]) -> Visits:
        return visits.without(np.isnan(values[visits.row, 0]), "no image", notes)

    def finish(
        self, values: np.ndarray, visits: Visits, notes: list[str]
    ) -> tuple[Visits, np.ndarray, Space]:
        from normfield.readers._images import read_images

        paths = self.paths[values[visits.row, 0].astype(int)].tolist()
        images, space = read_images(paths, self.recipe.mask, self.fitted, mesh=self.mesh)
        _values.report_copies(images, visits.subject, notes)
        return visits, images, space
