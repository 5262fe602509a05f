"""Missing cells, or *gaps*, in a subject's visits.

A gap is an unknown g with a flat prior. It moves all the components of its visit along a row of
the basis, so the true components are ``z + D g``, where z has 0 in the gaps. With P the inverse
covariance of z, the gaps' conditional distribution is

    g ~ Normal(-C D'P z, C),     C = inv(D'P D).

Filling each gap with that mean gives the exact conditional mean of anything else, and C adds a
term of low rank to its variance. Arrays over visits are laid out as in ``_history.py``.
"""

import numpy as np

from normfield.models.normative.solvers._blocks import Block
from normfield.models.normative.solvers._visits import times


class Gaps:
    """The gaps among the first visits of a block.

    Args:
        block: The subjects, and where their gaps are.
        forward: (points, regions, components) The bases.
        root: (visits, visits, ...) The inverse root of those visits' covariance.
        z: (visits, ...) Their components.

    Attributes:
        mean: (points, subjects, gaps, 1) The conditional mean of the gaps' residuals.
        covariance: (points, subjects, gaps, gaps) C.
    """

    def __init__(self, block: Block, forward: np.ndarray, root: np.ndarray, z: np.ndarray) -> None:
        seen, active = len(z), block.real & (block.visit < len(z))
        self._precision = np.einsum("at...,au...->tu...", root, root)
        self._visit = np.minimum(block.visit, seen - 1)
        self._direction = forward[:, block.region] * active[..., None]
        in_visit = self._visit == np.arange(seen)[:, None, None]
        self._by_visit = self._direction * in_visit[:, None, :, :, None]
        idle = np.eye(active.shape[1]) * ~active[..., None]
        self.covariance = np.linalg.inv(self._between(self._precision) + idle)
        self._score = self.at(times(self._precision, z)).sum(axis=-1, keepdims=True)
        self.mean = -self.covariance @ self._score

    def at(self, by_visit: np.ndarray) -> np.ndarray:
        """D' times (..., visits, points, components, subjects), before the sum over components.

        The result is (..., points, subjects, gaps, components).
        """
        subjects = np.arange(len(self._visit))[:, None] % by_visit.shape[-1]
        arranged = np.moveaxis(by_visit, (-1, -4), (-3, -2))
        return self._direction * arranged[..., subjects, self._visit, :]

    def _between(self, matrix: np.ndarray) -> np.ndarray:
        """(points, subjects, gaps, gaps) ``D'M D``, for a symmetric M of (visits, visits, ...)."""
        return (self.at(matrix) @ self._by_visit.mT).sum(axis=0)

    def deviance(self) -> np.ndarray:
        """(points, subjects) What integrating the gaps out adds to the deviance of z."""
        return (self.mean * self._score).sum(axis=(2, 3)) - np.linalg.slogdet(self.covariance)[1]

    def corrections(
        self, to_regions: np.ndarray, weights: np.ndarray, slope: np.ndarray, of_mean: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the gaps add to the mean and the variance of a prediction by ``History``.

        An error in the coefficients moves the gaps' mean too, which gives two further terms.
        """
        seen, precision = len(self._precision), self._precision
        weighted = np.einsum("tu...,uv...->tv...", precision, of_mean[:seen])  # P G
        among = self._between(np.einsum("tu...,uv...->tv...", weighted[:, :seen], precision))
        crossed = self.at(np.einsum("tu...,qu...->qt...", weighted, slope))
        crossed, effect = (a @ to_regions.mT[:, None] for a in (crossed, self.at(weights)))
        gain = self.covariance @ effect
        variance = (gain * (effect + 2 * crossed + among @ gain)).sum(axis=-2)
        return (self.mean.mT @ effect)[..., 0, :], variance.mean(axis=1)
