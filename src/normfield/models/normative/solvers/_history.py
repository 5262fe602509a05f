"""Conditioning on a subject's visits.

In component k, a subject's residuals over their visits are a small Gaussian process,

    z ~ Normal(0, S),     S = lambda_k l l' + diag(s) k(t, t') diag(s),

where s holds the visits' site scales, and l is 1 (or s, if the scales stretch what lasts too).
Anything whose covariance with z is c has the conditional mean ``w'z`` with ``w = inv(S) c``.
Forecasts, fitted values and maps differ only in c; for the map this is equations 5 to 7 with b
integrated out. The coefficients' uncertainty gives the normative mean the covariance
``G = X Cov(beta_k) X'`` between the visits, and so adds a quadratic form in G to each variance.

A missing cell, or *gap*, is an unknown with a flat prior that moves all components of its visit.
Filling the gaps with their conditional means gives the exact means, and their conditional
covariance adds a term of low rank to the variances.

Arrays are (visits, points, components, subjects), so that each step runs over a whole block of
subjects at all posterior points. An axis along which nothing changes has length 1.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from normfield.inference import inverse_root
from normfield.models.normative._data import Data
from normfield.models.normative.solvers._basis import Basis
from normfield.models.normative.solvers._blocks import Block
from normfield.models.normative.solvers._point import Point


class Process:
    """A block of subjects under some posterior points.

    Attributes:
        basis: The points' bases, stacked.
        expected, residual: (visits, points, regions, subjects) The normative mean, and the
            measurements less it.
        z: The residuals in the components, with 0 for each gap.
        loading: l, with which each visit sees what lasts.
        noise, covariance: (visits, visits, ...) The second term of S, and all of it.
    """

    def __init__(self, points: Sequence[Point], data: Data, block: Block) -> None:
        self.points, self.block, rows = points, block, block.rows
        self.basis = Basis(*map(np.array, zip(*(point.basis for point in points), strict=True)))
        x = data.x[rows].mT
        self._columns = np.flatnonzero(x.any(axis=(0, 2)))  # a block meets few of the sites
        self._x = x[:, self._columns]
        self.expected = (
            np.array([point.beta[self._columns].T for point in points]) @ self._x[:, None]
        )
        self.residual = np.ascontiguousarray(data.y[rows].mT)[:, None] - self.expected
        filled = np.nan_to_num(self.residual) if block.real.size else self.residual
        self.z = self.basis.forward.mT @ filled

        site = data.site[rows]
        site = site[:, :1] if (site == site[:, :1]).all() else site
        scale = np.array([point.site_scale[site] for point in points]).swapaxes(0, 1)[:, :, None]
        kernel = np.array([point.visit_correlation(data.time[rows].T) for point in points])
        self.loading = scale if points[0].stretch else np.ones((len(rows), 1, 1, 1))
        self.noise = kernel.transpose(2, 3, 0, 1)[:, :, :, None] * scale * scale[:, None]
        self.lasting = self.basis.lasting[..., None] * self.loading * self.loading[:, None]
        self.covariance = self.lasting + self.noise

    @cached_property
    def of_mean(self) -> np.ndarray:
        """(visits, visits, ...) G."""
        x, used = self._x, self._columns
        spread = np.array([point.covariance[:, used[:, None], used] for point in self.points])
        products = (x[:, None, :, None] * x[:, None]).reshape(len(x), len(x), -1, x.shape[-1])
        stacked = spread.reshape(self.basis.lasting.size, -1) @ products
        return stacked.reshape(len(x), *self.z.shape)

    def histories(self, *, uncertain_mean: bool = False) -> list["History"]:
        """The subjects given their first visit, given their first two, and so on.

        Args:
            uncertain_mean: Whether G is part of the covariance that is conditioned on, as it is
                for the joint density of a new subject. Otherwise a subject's own visits do not
                move the coefficients.
        """
        root = inverse_root(self.covariance + self.of_mean if uncertain_mean else self.covariance)
        return [History(self, root[:seen, :seen]) for seen in range(1, len(root) + 1)]


class History:
    """A process conditioned on the first visits, whose covariance has the inverse root ``root``.

    Attributes:
        z: Those visits' components, with each gap at its conditional mean.
        gaps: The missing cells among them, or None.
    """

    def __init__(self, process: Process, root: np.ndarray) -> None:
        self.process, self.root, self.seen = process, root, len(root)

    @cached_property
    def precision(self) -> np.ndarray:
        """(visits, visits, ...) The inverse of the covariance."""
        return np.einsum("at...,au...->tu...", self.root, self.root)

    @cached_property
    def gaps(self) -> "Gaps | None":
        block = self.process.block
        active = block.real & (block.visit < self.seen)
        return Gaps(self.process, self.precision, active) if active.any() else None

    @cached_property
    def z(self) -> np.ndarray:
        z = self.process.z[: self.seen]
        return z + self.gaps.in_components(self.gaps.mean) if self.gaps else z

    def deviance(self) -> np.ndarray:
        """(points, subjects) Minus twice the observed cells' log density, less its 2 pi."""
        white = _times(self.root, self.z)
        log_det = -2 * np.log(np.einsum("tt...->t...", self.root)).sum(axis=(0, 2))
        log_det = log_det + self.seen * self.process.basis.log_det[:, None]
        if self.gaps:
            log_det = log_det - np.linalg.slogdet(self.gaps.covariance)[1]
        return np.einsum("tpks,tpks->ps", white, white) + log_det

    def predict(
        self, to_regions: np.ndarray, cross: np.ndarray, visits: slice | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The conditional mean of some targets, and the change in their variance.

        Args:
            to_regions: (points, regions, components) Takes a target from components to regions.
            cross: (targets, visits seen, ...) Each target's covariance c with the components.
            visits: The visit whose normative mean is part of each target, if any. The mean that
                is returned leaves it out, and the variance has its uncertainty.

        Returns:
            Two arrays of (targets, points, regions, subjects). The second is to be added to the
            variance that the targets have at known coefficients and before conditioning.
        """
        seen, of_mean = self.seen, self.process.of_mean
        weights = np.einsum("tu...,qu...->qt...", self.precision, cross)
        mean = to_regions @ np.einsum("qt...,t...->q...", weights, self.z)
        # How an error in each visit's normative mean reaches the error of the prediction.
        reach = seen if visits is None else max(seen, visits.stop)
        slope = np.zeros((len(weights), reach, *weights.shape[2:]))
        slope[:, :seen] = -weights
        if visits is not None:
            slope += np.eye(reach)[visits, :, None, None, None]
        with_error = np.einsum("tu...,qu...->qt...", of_mean[:reach, :reach], slope)
        change = np.einsum("qt...,qt...->q...", slope, with_error) - (weights * cross).sum(axis=1)
        variance = to_regions**2 @ change
        if gaps := self.gaps:
            effect = gaps.at(weights) @ to_regions.mT[:, None]
            through = np.einsum("tu...,qu...->qt...", self.precision, with_error[:, :seen])
            crossed = gaps.at(through) @ to_regions.mT[:, None]
            gain = gaps.covariance @ effect
            variance += (gain * (effect + 2 * crossed + self._among_gaps @ gain)).sum(axis=-2).mT
        return mean, variance

    @cached_property
    def _among_gaps(self) -> np.ndarray:
        """The covariance that the coefficients' uncertainty gives to the gaps' scores."""
        assert self.gaps
        half = _times(self.precision, self.process.of_mean[: self.seen, : self.seen])
        return self.gaps.between(np.einsum("tu...,uv...->tv...", half, self.precision))


class Gaps:
    """The missing cells of a history, as residuals in the regions.

    Attributes:
        mean: (points, subjects, gaps, 1) Their conditional mean.
        covariance: (points, subjects, gaps, gaps) Their conditional covariance.
    """

    def __init__(self, process: Process, precision: np.ndarray, active: np.ndarray) -> None:
        seen, block = len(precision), process.block
        self._visit = np.minimum(block.visit, seen - 1)
        self._direction = process.basis.forward[:, block.region] * active[..., None]
        in_visit = self._visit == np.arange(seen)[:, None, None]
        self._by_visit = self._direction * in_visit[:, None, :, :, None]
        idle = np.eye(active.shape[1]) * ~active[..., None]
        self.covariance = np.linalg.inv(self.between(precision) + idle)
        score = self.at(_times(precision, process.z[:seen])).sum(axis=-1, keepdims=True)
        self.mean = -self.covariance @ score

    def at(self, by_visit: np.ndarray) -> np.ndarray:
        """From (..., visits, points, components, subjects) to (..., points, subjects, gaps,
        components): the entry at each gap's visit, times the gap's direction."""
        subjects = np.arange(len(self._visit))[:, None] % by_visit.shape[-1]
        arranged = np.moveaxis(by_visit, (-1, -4), (-3, -2))
        return self._direction * arranged[..., subjects, self._visit, :]

    def between(self, matrix: np.ndarray) -> np.ndarray:
        """(points, subjects, gaps, gaps) A symmetric (visits, visits, ...), between the gaps."""
        return (self.at(matrix) @ self._by_visit.mT).sum(axis=0)

    def in_components(self, values: np.ndarray) -> np.ndarray:
        """(visits, points, components, subjects) What values in the gaps add to z."""
        return (values.mT @ self._by_visit)[..., 0, :].mT


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The product over the visits of (visits, visits, ...) and (visits, ...)."""
    return np.einsum("tu...,u...->t...", matrix, vector)
