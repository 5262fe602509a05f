"""A fitted normative model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from normfield._errors import InputError, listing
from normfield.cohort import Cohort
from normfield.models._contract import Fitted
from normfield.models.normative import _describe, _store
from normfield.models.normative._detect import Detector, p_values
from normfield.models.normative._harmonise import harmonised
from normfield.models.normative._locate import locate_shift
from normfield.models.normative._moments import Moments, Normal, moments
from normfield.models.normative._patches import patches_of
from normfield.models.normative._state import State
from normfield.prediction import Prediction

if TYPE_CHECKING:
    import xarray as xr

_FEW_CONTROLS = 10


@dataclass(frozen=True, eq=False)
class Model(Fitted):
    """Any of ``extended``, ``spatial``, ``longitudinal``, ``independent`` and ``regionwise``."""

    state: State

    @cached_property
    def detector(self) -> Detector:
        """The patch tests, at the central point."""
        return Detector(self.state.points[0], patches_of(self.state.space))

    def moments(self, cohort: Cohort) -> Moments:
        """Predictive means and SDs, in the data's units."""
        state, encoding = self.state, self.state.encoding
        *levels, deviation = moments(state.mixture, state.car, encoding.encode(cohort))
        normative, expected, forecast, fitted = (
            Normal(encoding.centre + encoding.scale * mean, encoding.scale * sd)
            for mean, sd in levels
        )
        deviation = Normal(encoding.scale * deviation.mean, encoding.scale * deviation.sd)
        return Moments(normative, expected, forecast, fitted, deviation)

    def detect(self, cohort: Cohort) -> Prediction:
        """``p_abnormal``, ``p_value`` and each visit's ``log_density``."""
        state, detector = self.state, self.detector
        data = state.encoding.encode(cohort)
        log_density, statistics = np.empty(len(cohort)), np.empty((len(data.counts), 2))
        p_abnormal = np.empty((len(data.counts), len(state.space)))
        for evidence in detector.weigh(data, log_density):
            information = detector.patch_information(evidence)
            statistics[evidence.subjects] = detector.statistics(evidence, information)
            p_abnormal[evidence.subjects] = locate_shift(detector, evidence, information)
        return Prediction(
            p_abnormal=p_abnormal,
            log_density=log_density - ~np.isnan(data.y) @ np.log(state.encoding.scale),
            p_value=p_values(statistics, state.null) if len(state.null) else None,
        )

    def predict(self, cohort: Cohort) -> Prediction:
        found, detected = self.moments(cohort)._asdict(), self.detect(cohort)
        cells = {}
        for name in ("expected", "fitted", *["forecast"] * self.state.repeated):
            cells[name], cells[f"{name}_sd"] = found[name]
        encoding = self.state.encoding
        if encoding.sites:
            standard = harmonised(self.state.points[0], encoding.encode(cohort))
            cells["harmonised"] = encoding.centre + encoding.scale * standard
        maps = dict(zip(("deviation", "deviation_sd"), found["deviation"], strict=True))
        return replace(detected, **cells, **maps, expected_se=found["normative"].sd)

    def replicate(self, cohort: Cohort, rng: np.random.Generator) -> np.ndarray:
        encoding, mixture = self.state.encoding, self.state.mixture
        data, point = encoding.encode(cohort), mixture[rng.integers(len(mixture))]
        lasting = rng.standard_normal((len(data.counts), data.y.shape[1])) * np.sqrt(
            point.basis.lasting
        )
        fresh = rng.standard_normal(data.y.shape) * point.by_site("site_scale", data.site)[:, None]
        own = (lasting[cohort.subject_index] + fresh) @ point.basis.back
        own *= point.by_site("site_stretch", data.site)[:, None]
        mean = replace(point, beta=point.draw_beta(rng, 1)[0]).expected(data)
        return encoding.centre + encoding.scale * (mean + own)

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

    def diagnostics(self) -> dict[str, Any]:
        return self.state.diagnostics | {"formula": self.state.encoding.design.formula}

    def to_groups(self) -> dict[str, "xr.Dataset"]:
        return _store.to_groups(self.state)

    @classmethod
    def from_groups(cls, groups: Mapping[str, "xr.Dataset"]) -> Self:
        return cls(_store.from_groups(groups))


from_groups = Model.from_groups
