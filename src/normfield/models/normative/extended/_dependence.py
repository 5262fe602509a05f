"""The joint distribution of a subject's normal scores, over regions and visits."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from normfield.models.normative import detection
from normfield.models.normative._data import Data
from normfield.models.normative._predict import draw, moments
from normfield.models.normative.extended._change import Change
from normfield.models.normative.extended._forecast import Stack
from normfield.models.normative.solvers import Basis, Kernel, Point
from normfield.prediction import Normal, Prediction
from normfield.space import Space

_PATCHES_PER_REGION = 25  # enough to list every three linked regions of a cortical atlas


class Level(NamedTuple):
    """The subject's overall level b, which the map leaves out: u = lasting - b ``loading``.

    Given all that lasts, b has the mean ``gain @ lasting`` that the model's form implies, and the
    variance ``1 - gain @ loading``. Both attributes are (regions,).
    """

    loading: np.ndarray
    gain: np.ndarray

    @classmethod
    def of(cls, lasting: np.ndarray, share_of_map: np.ndarray) -> "Level":
        """From the form's K, and (regions,) the map's share of its diagonal."""
        loading = np.sqrt(np.diag(lasting) * np.maximum(1 - share_of_map, 0))
        return cls(loading, np.linalg.solve(lasting, loading))

    @property
    def variance(self) -> float:
        """Of b, given all that lasts."""
        return max(1 - float(self.gain @ self.loading), 0.0)


class Conditional(NamedTuple):
    """Scores given a subject's visits: ``Moments`` has the meanings. No forecast is None."""

    forecast: Normal | None
    fitted: Normal
    deviation: Normal


@dataclass(frozen=True, eq=False)
class Dependence:
    """Learnt covariances, and the scores that follow from them.

    Attributes:
        basis: K and N.
        change, stack: None if no fitted subject had a second visit.
        null: (simulated subjects, 2) The null distribution behind ``p_value``.
        scan_freedom: The degrees of freedom of the scale that a whole scan's scores share.
    """

    space: Space
    basis: Basis
    level: Level
    change: Change | None = None
    stack: Stack | None = None
    null: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    scan_freedom: float = np.inf

    @property
    def noise_share(self) -> np.ndarray:
        """(regions,) The share of each region's variance that does not last."""
        return self.basis.noise_variance

    @cached_property
    def point(self) -> Point:
        """The model as it is."""
        change = self.change
        return self._point(self.basis, change.kernel if change and change.drift else None)

    @cached_property
    def _steady(self) -> Point:
        """With the drift counted as lasting: a map is of all that is not one scan's noise."""
        (forward, back, lasting, log_det), drift = (
            self.basis,
            self.change.drift if self.change else 0,
        )
        sd = np.sqrt(1 - drift)
        log_det = log_det + 2 * len(lasting) * np.log(sd)
        return self._point(Basis(forward / sd, back * sd, (lasting + drift) / sd**2, log_det), None)

    def _point(self, basis: Basis, kernel: Kernel | None) -> Point:
        """The one coefficient is the error of the margins' location; see ``as_data``."""
        loading, gain = self.level
        lasting = basis.back.T * basis.lasting @ basis.back
        with_level = gain @ lasting
        of_level = with_level @ gain + self.level.variance
        return Point(
            basis,
            np.zeros((1, len(gain))),
            (basis.lasting + 1)[:, None, None],
            lasting - np.outer(loading, with_level),
            np.diag(lasting) - 2 * loading * with_level + loading**2 * of_level,
            kernel,
            self.change.site_noise if self.change else np.ones(1),
        )

    @cached_property
    def detector(self) -> detection.Detector:
        """The margins have given every site a variance of 1, so its tests know no sites."""
        point = replace(self.point, site_scale=np.ones(1))
        return detection.Detector(point, self.space, _PATCHES_PER_REGION, self.scan_freedom)

    def given(self, data: Data) -> Conditional:
        """Forecasts, fitted scores and maps."""
        joint = moments([self.point], data if self.change else without_sites(data))
        forecast = None
        if self.change and self.stack:
            forecast = self.stack.of(self.change.forecasts(data)[0], joint.forecast)
        if self.point.kernel:
            joint = moments([self._steady], data)
        return Conditional(forecast, joint.fitted, joint.deviation)

    def detect(self, data: Data, subjects: np.ndarray | None) -> Prediction:
        """``p_abnormal``, ``p_value``, and the ``log_density`` of the scores."""
        return detection.detect(self.detector, self.null, without_sites(data), subjects)

    def draw(self, data: Data, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """New subjects' (visits, regions) scores, and their (subjects, regions) maps."""
        basis, (loading, gain) = self.basis, self.level
        white = rng.standard_normal((2, len(data.counts), len(gain)))
        lasting, error = (white * np.sqrt([basis.lasting, basis.lasting + 1])[:, None]) @ basis.back
        change = self.change or Change(self.noise_share, np.ones(1))
        alone = replace(self.point, basis=basis._replace(lasting=0 * basis.lasting), kernel=None)
        plain = replace(data if self.change else without_sites(data), x=0 * data.x)
        noise = np.sqrt(1 - change.drift) * draw(alone, plain, rng)
        steady = np.repeat(lasting, data.counts, axis=0)
        if change.drift:
            wander = replace(alone, kernel=replace(change, drift=1 - 1e-9).kernel)
            steady += np.sqrt(change.drift) * draw(wander, plain, rng)
        variance = 1 + self.noise_share * (change.site_noise[plain.site, None] ** 2 - 1)
        scores = (steady + noise) / np.sqrt(variance) + data.x * np.repeat(
            error, data.counts, axis=0
        )
        steady = data.subject_means(steady)
        level = steady @ gain + np.sqrt(self.level.variance) * rng.standard_normal(len(steady))
        return scores, steady - np.outer(level, loading)


def without_sites(data: Data) -> Data:
    """The same visits, all at the first site."""
    return replace(data, site=0 * data.site)
