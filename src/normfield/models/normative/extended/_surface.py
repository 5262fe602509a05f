"""The joint distribution of a subject's normal scores over the vertices or voxels of an image.

Over visits, each location follows its own ``Change``. What that cannot forecast, the standardised
innovation, is a ``Field`` over locations: one for first visits, and another for follow-ups.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from normfield.models.normative import detection
from normfield.models.normative._data import Data
from normfield.models.normative.extended._change import Change
from normfield.models.normative.extended._dependence import Conditional, without_sites
from normfield.models.normative.extended._forecast import Stack
from normfield.models.normative.surface import Field, Patches, Scan, adjacency
from normfield.prediction import Normal, Prediction
from normfield.space import Space

_CELLS = 500_000


@dataclass(frozen=True, eq=False)
class SurfaceDependence:
    """It offers what ``Dependence`` does, at a cost linear in locations.

    Attributes:
        edges: (edges, 2) The space's own neighbours, or those that were learnt.
        first, later: The fields of first visits' scores, and of follow-ups' innovations.
        noise_share: (locations,) The share of each location's variance that does not last.
        scan_spread, scan_variance: Those of ``Scan``.
        null: (simulated subjects, 2) The null distribution behind ``p_value``.
        change, stack: None if no fitted subject had a second visit.
    """

    space: Space
    edges: np.ndarray
    first: Field
    later: Field
    noise_share: np.ndarray
    scan_spread: np.ndarray
    scan_variance: np.ndarray
    null: np.ndarray
    change: Change | None = None
    stack: Stack | None = None

    @cached_property
    def scan(self) -> Scan:
        """The tests for shifted patches."""
        patches = Patches.of(adjacency(self.edges, len(self.space)))
        return Scan(self.first, patches, self.scan_spread, self.scan_variance)

    def given(self, data: Data) -> Conditional:
        """Forecasts, fitted scores and maps. A map leaves out its mean over all locations."""
        own, lasting = self._filtered(data)
        noise = self.noise_share * (
            self.change.site_noise[data.site, None] ** 2 if self.change else 1
        )
        mean, sd = (np.repeat(a, data.counts, axis=0) for a in lasting)
        maps, map_sd = self._without_doubt(lasting, data)
        return Conditional(
            self.stack.of(own, own) if self.stack else None,
            Normal(mean, np.sqrt(sd**2 + noise)),
            Normal(maps - maps.mean(axis=1, keepdims=True), map_sd),
        )

    def detect(self, data: Data, subjects: np.ndarray | None) -> Prediction:
        """``p_abnormal``, ``p_value``, and the ``log_density`` of the scores."""
        wanted = np.ones(len(data.counts), dtype=bool) if subjects is None else subjects
        p_abnormal = np.full((len(wanted), len(self.space)), np.nan)
        p_value, log_density = np.full(len(wanted), np.nan), np.full(len(data.y), np.nan)
        for batch in batches(data, wanted):
            some, scan = data.take(batch), self.scan
            evidence = scan.evidence(scan.of_visits(standardised(some)), some)
            p_abnormal[batch] = scan.p_abnormal(evidence)
            p = detection.p_values(scan.statistics(evidence), self.null)
            p_value[batch] = np.where(np.isnan(evidence.level), np.nan, p)
            log_density[np.repeat(batch, data.counts)] = self._log_density(some)
        return Prediction(
            p_abnormal=p_abnormal,
            p_value=p_value if len(self.null) else None,
            log_density=log_density,
        )

    def draw(self, data: Data, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """New subjects' (visits, locations) scores, and their (subjects, locations) maps."""
        data = replace(data, y=np.full(data.y.shape, np.nan))
        for number in range(data.counts.max()):
            rows = data.starts[data.counts > number] + number
            mean, sd = (a[rows] for a in self._forecasts(data))
            data.y[rows] = mean + sd * (self.later if number else self.first).draw(len(rows), rng)
        maps, sd = self._without_doubt(self._filtered(data)[1], data)
        maps = maps + sd * self.later.draw(len(maps), rng)
        return data.y, maps - maps.mean(axis=1, keepdims=True)

    def _filtered(self, data: Data) -> tuple[Normal, Normal]:
        if self.change:
            return self.change.forecasts(data)
        return Change(self.noise_share, np.ones(1)).forecasts(without_sites(data))

    def _forecasts(self, data: Data) -> Normal:
        """Of every visit. A first one has the variance that its margin gives it."""
        forecast = self._filtered(data)[0]
        forecast.mean[data.starts] = 0
        forecast.sd[data.starts] = np.sqrt(1 + data.x[data.starts] ** 2)
        return forecast

    def _without_doubt(self, lasting: Normal, data: Data) -> Normal:
        """The subject's own part of what lasts. The rest is the error of the margins' location."""
        doubt = data.x[data.starts] ** 2
        own = (1 - self.noise_share) / (1 - self.noise_share + doubt)
        return Normal(own * lasting.mean, np.sqrt((own * lasting.sd) ** 2 + own * doubt))

    def _log_density(self, data: Data) -> np.ndarray:
        forecast, first = self._forecasts(data), np.isin(np.arange(len(data.y)), data.starts)
        innovations = forecast.score(data.y)
        density = -np.where(np.isnan(data.y), 0, np.log(forecast.sd)).sum(axis=1)
        density[first] += self.first.log_density(innovations[first])
        density[~first] += self.later.log_density(innovations[~first])
        return density


def standardised(data: Data, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Some visits' scores, with a variance of 1."""
    return data.y[rows] / np.sqrt(1 + data.x[rows] ** 2)


def batches(data: Data, subjects: np.ndarray) -> Iterator[np.ndarray]:
    """A (subjects,) mask, split into masks whose visits are few enough to take at once."""
    part = np.cumsum(data.counts * subjects) * data.y.shape[1] // _CELLS
    return (subjects & (part == k) for k in np.unique(part[subjects]))
