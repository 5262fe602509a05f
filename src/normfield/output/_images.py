"""Scores of an image cohort, as images in the input's geometry."""

import hashlib
from collections.abc import Mapping
from urllib.parse import quote

import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.output._folder import Folder
from normfield.readers import write_image
from normfield.space import Space

_LONGEST_NAME = 120


class ImageWriter:
    """Writes ``images/<subject>/visit-<n>_<map>`` and ``images/<subject>/<map>``."""

    def __init__(self, folder: Folder, space: Space) -> None:
        self._folder, self._space = folder, space
        self._taken: set[str] = set()

    def subjects(
        self,
        cohort: Cohort,
        cells: Mapping[str, np.ndarray],
        maps: Mapping[str, np.ndarray],
        harmonised: bool,
    ) -> pd.DataFrame:
        """Write each map that has a value; return ``subject, visit, time, map, path``."""
        homes = [self._home(str(subject)) for subject in cohort.subjects]
        skipped = ("observed", "centile") if harmonised else ("observed", "centile", "harmonised")
        rows: list[tuple] = []
        for name, array in cells.items():
            for row in () if name in skipped else _rows_with_values(array):
                visit = cohort.visit[row]
                paths = self.write(
                    f"{homes[cohort.subject_index[row]]}/visit-{visit}_{name}", array[row]
                )
                rows += [(cohort.subject[row], visit, cohort.time[row], name, p) for p in paths]
        for name, array in maps.items():
            for row in _rows_with_values(array):
                paths = self.write(f"{homes[row]}/{name}", array[row])
                rows += [(cohort.subjects[row], np.nan, np.nan, name, path) for path in paths]
        index = pd.DataFrame(rows, columns=["subject", "visit", "time", "map", "path"])
        index = index.astype({"visit": float, "time": float})
        return index.sort_values(["subject", "visit"], kind="stable", ignore_index=True)

    def write(self, stem: str, values: np.ndarray) -> list[str]:
        """Write (locations,) or (locations, k) values; return the paths within the folder."""
        return write_image(values, self._space, stem, self._folder.file)

    def _home(self, subject: str) -> str:
        """A folder for the subject alone, also where file names ignore case."""
        name = quote(subject, safe="")
        name = f"%2E{name[1:]}" if name.startswith(".") else name
        if len(name) > _LONGEST_NAME or name.casefold() in self._taken:
            name = f"{name[:_LONGEST_NAME]}-{hashlib.sha256(subject.encode()).hexdigest()[:8]}"
        self._taken.add(name.casefold())
        return f"images/{name}"


def _rows_with_values(array: np.ndarray) -> np.ndarray:
    return np.flatnonzero(~np.isnan(array).all(axis=1))
