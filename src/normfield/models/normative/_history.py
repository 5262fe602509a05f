"""What a subject's first visits say about all that lasts in them, b + u.

Missing cells are unknowns with a flat prior. Filling each with its conditional mean gives the
exact means, and their conditional covariance adds a low-rank term to the variances.
"""

from functools import cached_property

import numpy as np

from normfield.models.normative._blocks import Block, gap_products, times
from normfield.models.normative._point import Point, View


class History:
    """A block of subjects, conditioned on their first ``seen`` visits."""

    def __init__(self, point: Point, block: Block, view: View, seen: int) -> None:
        self.point, self.block, z = point, block, view.z
        self.weight = (np.arange(z.shape[1]) < seen) / view.noise
        self.total = self.weight.sum(axis=1, keepdims=True)
        self.damping = 1 / (1 + point.basis.lasting * self.total)
        self.variance = point.basis.lasting * self.damping
        summed = self.summed(z)
        self.has_gaps = bool((block.real & (block.visit < seen)).any())
        if self.has_gaps:
            self._fill_gaps(
                z - (self.variance * summed)[:, None], block.real & (block.visit < seen)
            )
            summed = summed + (self.gap_mean[:, None] @ self.gap_loading)[:, 0]
        self.score = self.damping * summed

    def summed(self, by_visit: np.ndarray) -> np.ndarray:
        """The precision-weighted sum over the visits seen, along axis 1."""
        flat = self.weight[:, None] @ by_visit.reshape(*self.weight.shape, -1)
        return flat.reshape(len(flat), *by_visit.shape[2:])

    def _fill_gaps(self, unexplained: np.ndarray, active: np.ndarray) -> None:
        block = self.block
        direction = self.point.basis.forward[block.region] * active[..., None]
        self.gap_loading = loading = direction * block.at_gaps(self.weight)[..., None]
        same_visit = block.visit[:, :, None] == block.visit[:, None, :]
        precision = (
            same_visit * (loading @ direction.mT) - loading * self.variance[:, None] @ loading.mT
        )
        self.gap_covariance = np.linalg.inv(
            precision + np.eye(active.shape[1]) * ~active[..., None]
        )
        pull = (loading * block.at_gaps(unexplained)).sum(axis=2)
        self.gap_mean = -(self.gap_covariance @ pull[..., None])[..., 0]


class Predictor:
    """Means and variances that follow from a history, with the coefficients' uncertainty.

    Args:
        gram: (subjects, visits, visits, components) From ``Point.gram``.
    """

    def __init__(self, history: History, gram: np.ndarray) -> None:
        self.history, self.gram, self.basis = history, gram, history.point.basis
        # An error in the normative mean moves the score too. These are the score's covariance
        # with each visit's mean, and its variance.
        self.with_score = history.summed(gram) * history.damping[:, None]
        self.of_score = history.summed(self.with_score) * history.damping

    def field(self, loading: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(subjects, regions) The mean and variance of a part of b + u, whose covariance with the
        components is ``loading`` (components, regions) and whose variance is ``prior``."""
        h = self.history
        variance = prior + (self.of_score - h.total * h.damping) @ loading**2
        if h.has_gaps:
            gain, added = self._through_gaps(loading)
            variance += added - 2 * (gain * times(self._gaps_with_score, loading)).sum(axis=1)
        return h.score @ loading, variance

    def lasting(self, visits: slice) -> tuple[np.ndarray, np.ndarray]:
        """The mean of b + u, (subjects, 1, regions), and the variance of that plus the normative
        mean at some visits, (subjects, visits, regions)."""
        h, lasting, back = self.history, self.basis.lasting, self.basis.back
        own = (
            np.einsum("sjjk->sjk", self.gram)[:, visits] - 2 * lasting * self.with_score[:, visits]
        )
        variance = times(own + (h.variance + lasting**2 * self.of_score)[:, None], back**2)
        if h.has_gaps:
            gain, added = self._through_gaps(lasting[:, None] * back)
            with_mean = h.block.at_gaps(
                self.gram[:, :, visits] - lasting * self.with_score[:, None, visits]
            )
            crossed = (
                h.gap_loading[:, :, None] * with_mean - lasting * self._gaps_with_score[:, :, None]
            )
            variance += added[:, None] + 2 * np.einsum("smr,smjr->sjr", gain, times(crossed, back))
        return ((lasting * h.score) @ back)[:, None], variance

    def _through_gaps(self, loading: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How the gaps' pull moves a prediction, and the variance that they add to it."""
        h = self.history
        effect = times(h.gap_loading * h.damping[:, None], loading)
        gain = h.gap_covariance @ effect
        return gain, (gain * (effect + self._among_gaps @ gain)).sum(axis=1)

    @cached_property
    def _left(self) -> np.ndarray:
        """(subjects, visits, components) Covariance of the score with a visit's mean less b + u."""
        return self.with_score - (self.basis.lasting * self.of_score)[:, None]

    @cached_property
    def _gaps_with_score(self) -> np.ndarray:
        """(subjects, gaps, components) Covariance of each gap's pull with the score."""
        return self.history.gap_loading * self.history.block.at_gaps(self._left)

    @cached_property
    def _among_gaps(self) -> np.ndarray:
        """(subjects, gaps, gaps) The covariance that the coefficients give to the gaps' pulls."""
        shared = self.with_score[:, :, None] + self._left[:, None]
        between = self.gram - self.basis.lasting * shared
        return gap_products(self.history.block, self.history.gap_loading, between)
