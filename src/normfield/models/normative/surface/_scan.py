"""Testing a subject's images for a shifted patch, and saying where it lies.

Under a field of precision Q, a visit's evidence for a shift of the shape d is the standardised
score ``t = d'Q z / sqrt(d'Q d)``. A subject's is the mean over their visits. Its variance for each
size of patch is taken from held-out reference subjects, and not from the field.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from normfield.models.normative._data import Data
from normfield.models.normative.surface._field import Field
from normfield.models.normative.surface._patches import Patches

_SCAN_SHRINK = 0.8
_SHIFT_SD = 1.5  # of a patch's shift, in population SDs
_FREEDOM = 30.0  # of the Student-t that tempers evidence, since no real patch is quite a disc
_NOISIEST = 1.5  # the largest scale of a subject's scores that is put down to the scan's quality
_LEAST_SEEN = 0.5  # the share of a patch that a visit must have measured
_MEDIAN_SIZE = 0.6745  # of a standard normal value
_WORTH = 3  # subjects: the weight of the field's own variance against the held-out subjects'


class Evidence(NamedTuple):
    """Standardised scores, NaN where nothing was measured.

    Attributes:
        patches: (subjects, patches)
        level: (subjects,) Of the mean over all locations.
    """

    patches: np.ndarray
    level: np.ndarray


@dataclass(frozen=True, eq=False)
class Scan:
    """The tests. Images are (visits, locations) scores of variance 1.

    Attributes:
        variance: (2, sizes + 1) For each size of patch, and then for the overall level, the
            variance of one visit's score; and the part of it that is new at each visit.
    """

    field: Field
    patches: Patches
    variance: np.ndarray

    @cached_property
    def information(self) -> np.ndarray:
        """(patches,) ``d'Q d``."""
        return self.field.information(self.patches.shapes)

    def of_visits(self, z: np.ndarray) -> np.ndarray:
        """(visits, patches + 1) Each patch's t, and then the mean over all locations."""
        filled, members = self.field.completed(z)[0], self.patches.members
        t = (self.patches.shapes @ self.field.times_precision(filled).T).T
        t /= np.sqrt(self.information)
        missing = np.isnan(z)
        if len(rows := np.flatnonzero(missing.any(axis=1))):
            unseen = (members @ missing[rows].T).T / np.diff(members.indptr)
            t[rows] = np.where(unseen > 1 - _LEAST_SEEN, np.nan, t[rows])
        return np.column_stack([t, np.where(missing.all(axis=1), np.nan, filled.mean(axis=1))])

    def squares(self, t: np.ndarray) -> np.ndarray:
        """(visits, sizes + 1) The mean squares of rows like those ``of_visits``."""
        return np.column_stack([self.patches.means_by_size(t[:, :-1] ** 2), t[:, -1] ** 2])

    def with_variance(self, squares: np.ndarray, changes: np.ndarray, share: float) -> "Scan":
        """From the ``squares`` of visits and of changes; ``share`` stands in for few changes."""
        whole = np.nanmean(squares, axis=0)
        new = np.nansum(changes / 2, axis=0) + _WORTH * share * whole
        new /= (~np.isnan(changes)).sum(axis=0) + _WORTH
        return replace(self, variance=np.array([whole, np.minimum(new, whole)]))

    def evidence(self, t: np.ndarray, data: Data) -> Evidence:
        """From the rows ``of_visits`` of these subjects.

        Each subject's patches are put in units of their own robust scale, as a poor scan is noisy
        everywhere.
        """
        visits = np.add.reduceat(~np.isnan(t), data.starts, dtype=np.int16)
        mean = np.add.reduceat(np.nan_to_num(t), data.starts) / np.where(visits, visits, np.nan)
        whole, new = self.variance[:, np.append(self.patches.size, -1)]
        mean /= np.sqrt(whole - new * (1 - 1 / np.maximum(visits, 1)))
        patches, scale = mean[:, :-1], np.ones((len(mean), 1))
        seen = ~np.isnan(patches).all(axis=1)
        scale[seen, 0] = [np.nanmedian(np.abs(own)) / _MEDIAN_SIZE for own in patches[seen]]
        return Evidence(patches / np.clip(scale, 1 / _NOISIEST, _NOISIEST), mean[:, -1])

    def statistics(self, evidence: Evidence) -> np.ndarray:
        """(subjects, 2) The scan over all patches, as for regions, and the size of the level."""
        log = _SCAN_SHRINK / 2 * np.nan_to_num(evidence.patches) ** 2
        top = log.max(axis=1)
        scan = top + np.log(np.exp(log - top[:, None]) @ self.patches.prior)
        return np.column_stack([np.log1p(scan), np.abs(evidence.level)])

    def p_abnormal(self, evidence: Evidence) -> np.ndarray:
        """(subjects, locations) The probability of lying in a shifted patch.

        A patch's odds are its prior times its Bayes factor. It competes with nothing being shifted
        and with the patches that overlap it, so a subject may have several that lie apart.
        """
        members, ratio = self.patches.members, _SHIFT_SD**2 * self.information
        ratio = ratio / self.variance[0, self.patches.size]
        squares = evidence.patches**2 / _FREEDOM
        log = (_FREEDOM + 1) * (np.log1p(squares) - np.log1p(squares / (1 + ratio)))
        odds = (self.patches.prior * np.exp(np.nan_to_num(log - np.log1p(ratio)) / 2)).T
        rivals = members @ np.log1p(members.T @ odds) / np.diff(members.indptr)[:, None]
        return np.minimum(members.T @ (odds * np.exp(-rivals)), 1).T
