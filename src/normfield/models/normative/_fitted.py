"""A fitted normative model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from normfield._errors import InputError, listing
from normfield.cohort import Cohort
from normfield.models import Fitted
from normfield.models.normative import _describe, _storage, detection
from normfield.models.normative._data import Data
from normfield.models.normative._predict import Moments, draw, moments
from normfield.models.normative._sites import harmonised
from normfield.models.normative._state import State
from normfield.prediction import Normal, Prediction

if TYPE_CHECKING:
    import xarray as xr

_FEW_CONTROLS = 10


@dataclass(frozen=True, eq=False)
class FittedNormative(Fitted):
    """Any of ``extended``, ``spatial``, ``longitudinal``, ``independent`` and ``regionwise``."""

    state: State

    @cached_property
    def _detector(self) -> detection.Detector:
        return detection.Detector(self.state.points[0], self.state.space)

    def moments(self, cohort: Cohort) -> Moments:
        """A cohort's predictive means and SDs, in the data's units."""
        return self._moments(self.state.encoding.encode(cohort))

    def _moments(self, data: Data) -> Moments:
        centre, scale = self.state.encoding.centre, self.state.encoding.scale
        *levels, (deviation, sd) = moments(self.state.mixture, data)
        in_units = (Normal(centre + scale * mean, scale * sd) for mean, sd in levels)
        return Moments._make([*in_units, Normal(scale * deviation, scale * sd)])

    def predict(self, cohort: Cohort, *, detect: bool | np.ndarray = True) -> Prediction:
        """Score a cohort.

        Args:
            cohort: Subjects measured in the fitted regions, in the fitted order.
            detect: Whether to give ``p_abnormal``, ``p_value`` and ``log_density``, which take
                about half of the time; or a (subjects,) mask of those who get them.
        """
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
        new, sites = state.encoding.unseen_sites(controls), np.asarray(controls.site)
        if not new:
            raise InputError(
                f"The model already knows the site {listing(np.unique(sites))}. "
                "Score it as it is, or give controls of a new site."
            )
        notes = list(state.diagnostics["notes"])
        if unused := int((~np.isin(sites, new)).sum()):
            notes.append(f"{unused} visits at sites that the model already knew were not used.")
        for site in new:
            local = controls.take(sites == site)
            if len(local.subjects) < _FEW_CONTROLS:
                notes.append(
                    f"The site '{site}' was learnt from only {len(local.subjects)} subjects, so "
                    "its intervals are wide. About 20 are advised."
                )
            encoding = replace(state.encoding, sites=(*state.encoding.sites, site))
            state = state.with_site(
                encoding, with_new_site(state.points, encoding.encode(local), rng)
            )
        return replace(self, state=replace(state, diagnostics=state.diagnostics | {"notes": notes}))

    def summary(self) -> pd.DataFrame:
        return _describe.summary(self.state)

    def tables(self) -> dict[str, pd.DataFrame]:
        return _describe.tables(self.state)

    def levels(self) -> dict[str, tuple[str, ...]]:
        encoding = self.state.encoding
        return encoding.design.levels | (
            {encoding.shared: encoding.levels} if encoding.shared else {}
        )

    def sites(self) -> tuple[str, ...]:
        return self.state.encoding.sites

    def diagnostics(self) -> dict[str, Any]:
        return self.state.diagnostics | {"formula": self.state.encoding.design.formula}

    def to_groups(self) -> dict[str, "xr.Dataset"]:
        return _storage.to_groups(self.state)

    @classmethod
    def from_groups(cls, groups: Mapping[str, "xr.Dataset"]) -> Self:
        return cls(_storage.from_groups(groups))


from_groups = FittedNormative.from_groups
