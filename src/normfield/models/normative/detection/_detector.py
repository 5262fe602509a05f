"""Two test statistics for a subject: a scan over patches, and a chi-square over all regions.

A patch's shift is in the population SDs of its regions. With its shape d, its standardised score
is ``t = d'score / sqrt(d'J d)``, and the scan is the log of the prior mean of ``exp(0.4 t^2)``.
Both statistics are built from standardised scores, so one null serves every number of visits.
"""

import numpy as np

from normfield.models.normative.detection._evidence import Evidence
from normfield.models.normative.detection._patches import patches_of
from normfield.models.normative.solvers import Point
from normfield.space import Space

_SCAN_SHRINK = 0.8
_CELLS = 500_000


class Detector:
    """Tests for shifted patches of a space, under one point's covariance.

    Attributes:
        patches: Those that ``patches_of`` lists for ``per_region``.
        scan_freedom: If finite, all of a subject's scores share a scale with so many degrees of
            freedom, as when a poor scan is noisy everywhere. ``p_abnormal`` allows for it.
        sd: (regions,) The population SD of one scan.
        batch: How many subjects to take at once.
    """

    def __init__(
        self, point: Point, space: Space, per_region: int = 12, scan_freedom: float = np.inf
    ) -> None:
        self.point, self.patches = point, patches_of(space, per_region)
        self.scan_freedom = scan_freedom
        self.sd = np.sqrt(point.basis.lasting_variance + point.basis.noise_variance)
        self.batch = _CELLS // len(self.patches.prior) + 1
        through = self.patches.members @ (self.sd[:, None] * point.basis.forward)
        self._squares = np.square(through, out=through).T

    def in_patches(self, score: np.ndarray) -> np.ndarray:
        """(subjects, patches) ``d'score`` for each patch's shift d of one SD in all its regions."""
        return score * self.sd @ self.patches.members.T

    def patch_information(self, evidence: Evidence) -> np.ndarray:
        """(subjects, patches) ``d'J d``, the precision with which a patch's shift is measured."""
        whole = evidence.information @ self._squares
        if not evidence.missing.size:
            return whole
        withheld = sum(np.square(self.in_patches(gap)) for gap in evidence.missing.swapaxes(0, 1))
        return np.maximum(whole - withheld, 1e-9 * whole)

    def statistics(self, evidence: Evidence, information: np.ndarray, among: int = 0) -> np.ndarray:
        """(subjects, 2) The scan, and the chi-square as a normal score.

        Args:
            evidence: The subjects' evidence.
            information: Its ``patch_information``.
            among: If the subjects are among so many from whom the regions' scales were learnt,
                each patch's score is studentised as though its subject had been left out.
        """
        log = np.square(self.in_patches(evidence.score))
        log /= information
        if among:
            log *= (among - 1) / np.maximum(among - log, among / 4)
        log *= _SCAN_SHRINK / 2
        top = log.max(axis=1)
        log -= top[:, None]
        scan = np.log1p(top + np.log(np.exp(log, out=log) @ self.patches.prior))
        variance = 2 / (9 * np.maximum(evidence.observed, 1))  # of Wilson and Hilferty's cube root
        overall = (np.cbrt(evidence.mean_square()) - 1 + variance) / np.sqrt(variance)
        return np.column_stack([scan, overall])
