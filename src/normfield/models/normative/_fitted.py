"""A fitted normative model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.models.normative import _describe, _storage, detection, extended
from normfield.models.normative._checks import controls_of_new_sites
from normfield.models.normative._contract import Normative
from normfield.models.normative._data import Data
from normfield.models.normative._predict import Moments, draw, moments
from normfield.models.normative._sites import harmonised
from normfield.models.normative._state import State
from normfield.prediction import Prediction

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class FittedNormative(Normative):
    """The paper's three models, ``regionwise``, and ``extended`` as files of format 1 hold it."""

    state: State

    @cached_property
    def _detector(self) -> detection.Detector:
        return detection.Detector(self.state.points[0], self.state.space)

    def moments(self, cohort: Cohort) -> Moments:
        """A cohort's predictive means and SDs, in the data's units."""
        return self._moments(self.state.encoding.encode(cohort))

    def _moments(self, data: Data) -> Moments:
        centre, scale = self.state.encoding.centre, self.state.encoding.scale
        result = moments(self.state.mixture, data)
        for mean, sd in result:
            mean *= scale
            sd *= scale
        for mean, _ in result[:-1]:  # all but the map
            mean += centre
        return result

    def predict(self, cohort: Cohort, *, detect: bool | np.ndarray = True) -> Prediction:
        state, encoding = self.state, self.state.encoding
        data = encoding.encode(cohort)
        normative, expected, forecast, fitted, deviation = self._moments(data)
        arrays: dict[str, Any] = {"expected_se": normative.sd}
        normals = {"expected": expected, "fitted": fitted, "deviation": deviation}
        for name, normal in (normals | ({"forecast": forecast} if state.repeated else {})).items():
            arrays[name], arrays[f"{name}_sd"] = normal
        if encoding.sites:
            standard = harmonised(state.points[0], data)
            arrays["harmonised"] = encoding.centre + encoding.scale * standard
        if detect is False:
            return Prediction(**arrays)
        subjects = None if detect is True else detect
        detected = detection.detect(self._detector, state.null, data, subjects)
        log_jacobian = ~np.isnan(data.y) @ np.log(encoding.scale)
        return replace(detected, **arrays, log_density=detected.log_density - log_jacobian)

    def replicate(self, cohort: Cohort, rng: np.random.Generator) -> np.ndarray:
        encoding, mixture = self.state.encoding, self.state.mixture
        point = mixture[rng.integers(len(mixture))]
        return encoding.centre + encoding.scale * draw(point, encoding.encode(cohort), rng)

    def adapt(self, controls: Cohort, seed: int) -> Self:
        from normfield.models.normative._adapt import with_new_site

        state, rng = self.state, np.random.default_rng(seed)
        if not state.encoding.sites:
            return super().adapt(controls, seed)
        controls, notes = controls_of_new_sites(state.encoding, controls)
        for site in np.unique(np.asarray(controls.site)).tolist():
            encoding = replace(state.encoding, sites=(*state.encoding.sites, site))
            local = encoding.encode(controls.take(controls.site == site))
            state = state.with_site(encoding, with_new_site(state.points, local, rng))
        return replace(self, state=state).with_notes(notes)

    def summary(self) -> pd.DataFrame:
        return _describe.summary(self.state)

    def tables(self) -> dict[str, pd.DataFrame]:
        return _describe.tables(self.state)

    def levels(self) -> dict[str, tuple[str, ...]]:
        return self.state.encoding.all_levels

    def sites(self) -> tuple[str, ...]:
        return self.state.encoding.sites

    def diagnostics(self) -> dict[str, Any]:
        return self.state.diagnostics | {"formula": self.state.encoding.design.formula}

    def to_groups(self) -> dict[str, "xr.Dataset"]:
        return _storage.to_groups(self.state)

    @classmethod
    def from_groups(cls, groups: Mapping[str, "xr.Dataset"]) -> Self:
        return cls(_storage.from_groups(groups))


def from_groups(groups: Mapping[str, "xr.Dataset"]) -> Normative:
    """The model that ``to_groups`` saved."""
    return (extended.FittedExtended if "margins" in groups else FittedNormative).from_groups(groups)
