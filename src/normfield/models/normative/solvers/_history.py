"""Conditioning on a subject's visits.

In component k, a subject's residuals over their visits are a small Gaussian process,

    z ~ Normal(0, S),     S = lambda_k l l' + diag(s) k(t, t') diag(s),

where s holds the visits' site scales, and l is 1 (or s, if the scales stretch what lasts too).
Anything whose covariance with z is c has the conditional mean ``w'z`` with ``w = inv(S) c``.
Forecasts, fitted values and maps differ only in c; for the map this is equations 5 to 7 with b
integrated out. The coefficients' uncertainty gives the normative mean the covariance
``G = X Cov(beta_k) X'`` between the visits, and so adds a quadratic form in G to each variance.

A missing cell is 0 in z, and ``Gaps`` corrects each result for it.

Arrays are (visits, points, components, subjects), so that each step runs over a whole block of
subjects at all posterior points. An axis along which nothing changes has length 1. Arrays over
regions end in (subjects, regions), as the data do; the product with the basis turns them round.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from normfield.inference import inverse_root
from normfield.models.normative._data import Data
from normfield.models.normative.solvers._basis import Basis
from normfield.models.normative.solvers._blocks import Block
from normfield.models.normative.solvers._gaps import Gaps
from normfield.models.normative.solvers._point import Point
from normfield.models.normative.solvers._visits import diagonal, quadratic, times

Pair = tuple[np.ndarray, np.ndarray]
"""The conditional mean of some targets, and what to add to their prior variance at known
coefficients. The mean is (targets, points, subjects, regions), and leaves out the normative mean.
The variance is averaged over the points, and so lacks their axis."""


class History:
    """The visits of a block of subjects, under some posterior points.

    Args:
        points: The posterior points.
        data: The subjects' data.
        block: Which subjects.
        joint: Whether G is part of the covariance that is conditioned on, as it is for the joint
            density of a new subject. Otherwise a subject's visits do not move the coefficients.

    Attributes:
        basis: The points' bases, stacked.
        expected, residual: (visits, points, subjects, regions) The normative mean, and the
            measurements less it.
        z: The residuals in the components.
        loading: l, with which each visit sees what lasts.
        lasting, noise, covariance: (visits, visits, ...) The two terms of S, and their sum.
        root: The inverse root of the covariance that is conditioned on.
    """

    def __init__(
        self, points: Sequence[Point], data: Data, block: Block, *, joint: bool = False
    ) -> None:
        self.points, self.block, rows = points, block, block.rows
        self.basis = Basis(*map(np.array, zip(*(point.basis for point in points), strict=True)))
        x = np.ascontiguousarray(data.x.take(rows, axis=0).mT)
        self._columns = np.flatnonzero(x.any(axis=(0, 2)))  # a block meets few of the sites
        self._x = x.take(self._columns, axis=1)
        beta = np.array([point.beta for point in points]).take(self._columns, axis=1)
        self.expected = self._x.mT[:, None] @ beta
        self.residual = data.y.take(rows, axis=0)[:, None] - self.expected
        filled = np.nan_to_num(self.residual) if block.real.size else self.residual
        self.z = self.basis.forward.mT @ filled.mT

        site = data.site[rows]
        site = site[:, :1] if (site == site[:, :1]).all() else site
        scale = np.array([point.site_scale[site] for point in points]).swapaxes(0, 1)[:, :, None]
        time = data.time[rows].T
        kernel = np.array([point.visit_correlation(time) for point in points])
        self.loading = scale if points[0].stretch else np.ones((len(rows), 1, 1, 1))
        self.noise = kernel.transpose(2, 3, 0, 1)[:, :, :, None] * (scale * scale[:, None])
        self.lasting = self.basis.lasting[..., None] * (self.loading * self.loading[:, None])
        self.covariance = self.lasting + self.noise
        self.root = inverse_root(self.covariance + self.of_mean if joint else self.covariance)

    @cached_property
    def of_mean(self) -> np.ndarray:
        """(visits, visits, ...) G."""
        x, used = self._x, self._columns
        spread = np.array([point.covariance[:, used[:, None], used] for point in self.points])
        products = (x[:, None, :, None] * x[:, None]).reshape(len(x), len(x), -1, x.shape[-1])
        stacked = spread.reshape(self.basis.lasting.size, -1) @ products
        return stacked.reshape(len(x), *self.z.shape)

    def gaps(self, seen: int | None = None) -> Gaps | None:
        """The missing cells among the first ``seen`` visits, or among all; None for none."""
        return self._all_gaps if seen in (None, len(self.z)) else self._gaps(seen)

    @cached_property
    def _all_gaps(self) -> Gaps | None:
        return self._gaps(len(self.z))

    def _gaps(self, seen: int) -> Gaps | None:
        block = self.block
        if not block.real.size or not (block.visit[block.real] < seen).any():
            return None
        return Gaps(block, self.basis.forward, self.root[:seen, :seen], self.z[:seen])

    def weights(self, cross: np.ndarray) -> np.ndarray:
        """(targets, visits, ...) w, given all the visits, from the targets' c of that shape."""
        whitened = np.einsum("au...,qu...->qa...", self.root, cross)
        return np.einsum("at...,qa...->qt...", self.root, whitened)

    def deviances(self) -> np.ndarray:
        """(visits, points, subjects) Minus twice the log density, less its 2 pi, of the observed
        cells of the first visit, of the first two, and so on."""
        terms = np.square(times(self.root, self.z)) - 2 * np.log(diagonal(self.root))
        deviances = (terms.sum(axis=2) + self.basis.log_det[:, None]).cumsum(axis=0)
        for t, deviance in enumerate(deviances):
            if gaps := self.gaps(t + 1):
                deviance += gaps.deviance()
        return deviances

    def forecasts(self) -> Pair:
        """Each visit but the first, given those before it."""
        own = np.eye(len(self.z))[1:, :, None, None, None]
        # A row of the root is a visit's error of forecast, over its SD.
        weights = own - self.root[1:] / diagonal(self.root)[1:, None]
        to_regions, slope = self.basis.back.mT, own - weights
        mean, change = self._predict(to_regions, weights, self.covariance[1:], slope)
        for t in range(len(own)):
            if gaps := self.gaps(t + 1):
                one = slice(t, t + 1)
                more = gaps.corrections(to_regions, weights[one], slope[one], self.of_mean)
                mean[one] += more[0]
                change[one] += more[1]
        return mean, change

    def given_all(self, to_regions: np.ndarray, cross: np.ndarray, *, with_mean: bool) -> Pair:
        """Some targets, given all the visits.

        Args:
            to_regions: (points, regions, components) Takes a target from components to regions.
            cross: (targets, visits, ...) Each target's c.
            with_mean: Whether there is a target for each visit, which has that visit's normative
                mean in it.
        """
        weights = self.weights(cross)
        slope = (np.eye(len(cross))[:, :, None, None, None] if with_mean else 0) - weights
        mean, change = self._predict(to_regions, weights, cross, slope)
        if gaps := self.gaps():
            more = gaps.corrections(to_regions, weights, slope, self.of_mean)
            return mean + more[0], change + more[1]
        return mean, change

    def _predict(
        self, to_regions: np.ndarray, weights: np.ndarray, cross: np.ndarray, slope: np.ndarray
    ) -> Pair:
        """``slope`` is how an error in each visit's normative mean reaches a prediction's error."""
        change = quadratic(slope, self.of_mean)
        change -= (weights * cross).sum(axis=1)
        return times(weights, self.z).mT @ to_regions.mT, in_regions(to_regions, change)


def in_regions(to_regions: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """(targets, subjects, regions) The mean over points of the variance in each region.

    Args:
        to_regions: (points, regions, components) Takes a target from components to regions.
        variance: (targets, points, components, subjects) Of its independent components.
    """
    points, regions, _ = to_regions.shape
    squares = np.square(to_regions.mT).reshape(-1, regions) / points
    return variance.reshape(len(variance), -1, variance.shape[-1]).mT @ squares
