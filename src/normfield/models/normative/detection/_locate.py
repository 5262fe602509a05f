"""``p_abnormal``: the posterior probability that a region lies in a shifted patch.

Three accounts of a subject compete: nothing is shifted; one or several connected patches are,
each by its own amount of either sign; or scattered single regions are, all by one amount.
"""

import numpy as np

from normfield.models.normative.detection._detector import Detector
from normfield.models.normative.detection._evidence import Evidence

_NOTHING = 0.25  # prior probability
_SCATTERED = 0.3  # of an abnormal subject's being so
_ANOTHER = 0.15  # of a further patch, after each
_SHIFT_SD = 1.5  # of a patch's shift, in the population SDs of its regions
_SCATTER_RATE = 0.1  # the share of regions that a scatter shifts
_SCATTER_SHIFTS = np.array([-2.0, -1.0, 1.0, 2.0])[:, None, None]
_MOST_PATCHES = 8
_REFITS = 2
_MEAN_FIELD_STEPS = 4


def locate_shift(detector: Detector, evidence: Evidence, information: np.ndarray) -> np.ndarray:
    """(subjects, regions), from the evidence and its ``detector.patch_information``."""
    if np.isfinite(freedom := detector.scan_freedom):
        trust = (freedom + evidence.observed) / (
            freedom + evidence.observed * evidence.mean_square()
        )
        evidence, information = evidence.weighted(trust), information * trust[:, None]
    in_patches, for_patches = _Patches(detector, evidence, information).posterior()
    scattered, for_scatter = _scatter(detector, evidence)
    log_weights = np.vstack(
        [
            for_patches + np.log((1 - _NOTHING) * (1 - _SCATTERED)),
            for_scatter + np.log((1 - _NOTHING) * _SCATTERED / len(for_scatter)),
            np.full_like(for_patches, np.log(_NOTHING)),
        ]
    )
    weights = np.exp(log_weights - log_weights.max(axis=0))
    weights = (weights / weights.sum(axis=0))[..., None]
    return np.minimum(weights[0] * in_patches + (weights[1:-1] * scattered).sum(axis=0), 1)


class _Patches:
    """Patches are added while another is likely. The first one's posterior is exact, and each
    further one's is so given the others' mean shift (Wang et al. 2020, sum of single effects)."""

    def __init__(self, detector: Detector, evidence: Evidence, information: np.ndarray) -> None:
        self.detector, self.evidence = detector, evidence
        self.variance = 1 / (information + _SHIFT_SD**-2)
        self.weight = detector.patches.prior / _SHIFT_SD * np.sqrt(self.variance)
        self.shifts, self.inside = np.zeros((2, _MOST_PATCHES, *evidence.score.shape))

    def posterior(self) -> tuple[np.ndarray, np.ndarray]:
        """Each region's probability, and a lower bound on the log Bayes factor against nothing."""
        subjects = np.arange(len(self.weight))
        bound = np.zeros(len(subjects))
        holders: list[np.ndarray] = []
        while len(subjects) and len(holders) < _MOST_PATCHES:
            log_factor, present = self._update(len(holders), subjects, len(holders) + 1)
            bound[subjects] += log_factor
            holders.append(subjects)
            subjects = subjects[present > 0.5]
        if len(holders) > 2:  # some have several patches, so fit each again given the others
            for slot in list(range(len(holders))) * _REFITS:
                self._update(slot, holders[max(slot, 2)], len(holders))
        return 1 - np.prod(1 - self.inside[: len(holders)], axis=0), bound

    def _update(self, slot: int, subjects: np.ndarray, used: int) -> tuple[np.ndarray, np.ndarray]:
        """Fit one of ``used`` patches; returns its log Bayes factor and its probability."""
        detector, prior = self.detector, _ANOTHER if slot else 1.0
        score = self.evidence.score[subjects]
        if used > 1:
            others = self.shifts[:used, subjects].sum(axis=0) - self.shifts[slot, subjects]
            score = score - self.evidence.score_of(others, subjects)
        projection = detector.in_patches(score)
        size = projection * self.variance[subjects]
        log = size * projection / 2
        top = log.max(axis=1, keepdims=True)
        weight = np.exp(log - top) * self.weight[subjects]
        present = weight.sum(axis=1, keepdims=True)
        total = present + (1 - prior) / prior * np.exp(-top)
        members = detector.patches.members
        self.shifts[slot, subjects] = (weight * size) @ members * detector.sd / total
        self.inside[slot, subjects] = weight @ members / total
        return (top + np.log(prior * total))[:, 0], (present / total)[:, 0]


def _scatter(detector: Detector, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """For each amount: each region's mean-field probability, and the log Bayes factor's bound."""
    shift = _SCATTER_SHIFTS * detector.sd
    own = evidence.information @ evidence.basis.forward.T**2
    own = (own - np.square(evidence.missing).sum(axis=1)) * shift**2
    shift = shift + np.zeros_like(own)  # NumPy is slow to broadcast along a short last axis
    alone = shift * evidence.score - own / 2 + np.log(_SCATTER_RATE / (1 - _SCATTER_RATE))

    def crowding(p: np.ndarray) -> np.ndarray:
        return shift * evidence.score_of(shift * p) - own * p

    p = np.full(alone.shape, _SCATTER_RATE)
    for _ in range(_MEAN_FIELD_STEPS):
        log_odds = (alone - crowding(p)).clip(-30, 30)
        p = 1 / (1 + np.exp(-log_odds))
    bound = (
        p * (alone - crowding(p) / 2) + (1 - p) * log_odds - np.log(p) + np.log1p(-_SCATTER_RATE)
    )
    return p, bound.sum(axis=2)
