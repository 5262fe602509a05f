"""A fitted default model: scores go through the margins, and results come back through them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.models import Drawn
from normfield.models.normative._checks import controls_of_new_sites
from normfield.models.normative._contract import Normative
from normfield.models.normative._data import Data
from normfield.models.normative.extended import _describe, _storage
from normfield.models.normative.extended._sites import harmonised, with_sites
from normfield.models.normative.extended._state import State
from normfield.models.normative.extended._terms import as_data
from normfield.models.normative.margins import Cells, Through, mid_centile
from normfield.prediction import Distribution, Prediction

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class FittedExtended(Normative):
    """The model ``extended``, as files of format 2 hold it."""

    state: State

    def predict(self, cohort: Cohort, *, detect: bool | np.ndarray = True) -> Prediction:
        state, y = self.state, cohort.values
        rows = state.terms.rows(cohort)
        cells, dependence = state.margins.cells(rows), state.dependence
        (z, log_slope), zeros = cells.scores(y), cells.link.censored(y)
        data = as_data(cohort, rows.site, cells.doubt, mid_centile(z, zeros))
        given, width = dependence.given(data), np.sqrt(1 + data.x**2)

        distributions: dict[str, Distribution] = {}
        arrays: dict[str, Any] = {}

        def add(score: str, name: str, through: Through) -> None:
            distributions[score], (arrays[name], arrays[f"{name}_sd"]) = through, through.moments()

        add("z_population", "expected", Through(cells))
        add("z_fitted", "fitted", Through(cells, *(a / width for a in given.fitted)))
        if given.forecast and dependence.stack:
            centre, scale = (a / width for a in given.forecast)
            add("z_change", "forecast", Through(cells, centre, scale, dependence.stack.tail))
        arrays["expected_se"] = arrays["expected_sd"] * np.sqrt(cells.doubt / (1 + cells.doubt))
        unit = _unit_of_map(cells, data, given.deviation.mean)
        arrays["deviation"], arrays["deviation_sd"] = (unit * a for a in given.deviation)
        if rows.sites:
            arrays["harmonised"] = harmonised(state, rows, cells, y, data)
        if detect is False:
            return Prediction(**arrays, distributions=distributions)
        detected = dependence.detect(data, None if detect is True else detect)
        if zeros is not None:  # its probability, in the place of its score's normal density
            own = (
                Through(cells).log_density(y) + (np.square(data.y / width) + np.log(2 * np.pi)) / 2
            )
            log_slope = np.where(zeros, own, log_slope)
        log_jacobian = np.where(np.isnan(y), 0, log_slope + np.log(width)).sum(axis=1)
        arrays["log_density"] = detected.log_density + log_jacobian
        return replace(detected, **arrays, distributions=distributions)

    def draw(self, cohort: Cohort, rng: np.random.Generator) -> Drawn:
        rows = self.state.terms.rows(cohort)
        cells = self.state.margins.cells(rows)
        data = as_data(cohort, rows.site, cells.doubt, np.zeros(cells.doubt.shape))
        scores, maps = self.state.dependence.draw(data, rng)
        values = cells.values(scores / np.sqrt(1 + data.x**2))
        return Drawn(values, Through(cells).moments()[0], maps * _unit_of_map(cells, data, maps))

    def replicate(self, cohort: Cohort, rng: np.random.Generator) -> np.ndarray:
        return self.draw(cohort, rng).values

    def adapt(self, controls: Cohort, seed: int) -> Self:
        state = self.state
        if not state.terms.encoding.sites:
            return super().adapt(controls, seed)
        controls, notes = controls_of_new_sites(state.terms.encoding, controls)
        state, more = with_sites(state, controls)
        return replace(self, state=state).with_notes(notes + more)

    def anonymous(self) -> Self:
        state = super().anonymous().state
        return replace(
            self, state=replace(state, outliers=state.outliers.assign(subject="", visit=0))
        )

    def levels(self) -> dict[str, tuple[str, ...]]:
        terms = self.state.terms
        return terms.spread.levels | terms.encoding.all_levels

    def sites(self) -> tuple[str, ...]:
        return self.state.terms.encoding.sites

    def summary(self) -> pd.DataFrame:
        return _describe.summary(self.state)

    def tables(self) -> dict[str, pd.DataFrame]:
        return _describe.tables(self.state)

    def images(self) -> dict[str, np.ndarray]:
        return _describe.images(self.state)

    def diagnostics(self) -> dict[str, Any]:
        formula = self.state.terms.encoding.design.formula
        return self.state.diagnostics | _describe.scale_spreads(self.state) | {"formula": formula}

    def to_groups(self) -> dict[str, "xr.Dataset"]:
        return _storage.to_groups(self.state)

    @classmethod
    def from_groups(cls, groups: Mapping[str, "xr.Dataset"]) -> Self:
        return cls(_storage.from_groups(groups))


def _unit_of_map(cells: Cells, data: Data, maps: np.ndarray) -> np.ndarray:
    """(subjects, regions) The data's units for each unit of a map's score: the margin's secant
    from its median to that score, averaged over the subject's visits."""
    z = np.repeat(np.where(np.abs(maps) < 0.1, 0.1, maps), data.counts, axis=0)
    rise = cells.estimated_values(z) - cells.estimated_values(0.0)
    return data.subject_means(rise / z)
