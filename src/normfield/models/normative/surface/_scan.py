"""Testing a subject's images for a shifted patch, and saying where it lies.

Under a field of precision Q, a visit's evidence for a disc d is the standardised score
``t = d'Q z / sqrt(d'Q d)``. For a bump it is the weighted mean of the image without its wide
patterns, over that mean's SD: the best test for a shift that is as smooth as the images are. A
subject's score is the mean over their visits. Its variance for each size of patch is taken from
held-out reference subjects.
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
_FURTHEST = 3.5  # a score counts as no more, lest the tails of single locations fill the null
_NOISIEST = 1.5  # the largest scale of a subject's scores that is put down to the scan's quality
_LEAST_SEEN = 0.5  # the share of a patch that a visit must have measured
_MEDIAN_SIZE = 0.6745  # of a standard normal value
_WORTH = 3  # subjects: the weight of a first guess at the noise in a score
_MOST_IMAGES = 300  # from which the bumps' variances are learnt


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
        spread: (sizes / 2, locations) The variance of the mean under a bump, about each location.
        variance: (2, sizes + 1) For each size of patch, and then for the overall level, the
            variance of one visit's score; and the part of it that is new at each visit.
    """

    field: Field
    patches: Patches
    spread: np.ndarray
    variance: np.ndarray

    @classmethod
    def learn(cls, field: Field, patches: Patches, images: np.ndarray) -> "Scan":
        """From the field's own complete images, with every ``variance`` at 1.

        Images are smoother in some places than in others. The bumps' variances are smoothed, and
        kept as far as they differ by more than chance.
        """
        images = images[:: -(-len(images) // _MOST_IMAGES)]
        rest = field.without_patterns(images, field.times_precision(images))
        rest, spread = np.ascontiguousarray(rest.T, dtype=np.float32), []
        for bumps in patches.bumps_by_size():
            own = np.square(bumps @ rest).mean(axis=1) + 1e-6
            trust = max(1 - 2 / len(images) / max(np.var(own / own.mean()), 1e-9), 0)
            apart = bumps.T @ (own - own.mean()) / np.maximum(bumps.sum(axis=0), 1e-9)
            spread.append(own.mean() + trust * apart)
        return cls(field, patches, np.array(spread), np.ones((2, patches.size[-1] + 2)))

    @cached_property
    def information(self) -> np.ndarray:
        """(patches,) The precision with which one visit measures a patch's shift."""
        by_size = zip(self.patches.bumps_by_size(), self.spread, strict=True)
        of_bumps = [1 / (bumps @ spread) for bumps, spread in by_size]
        return np.concatenate([self.field.information(self.patches.discs), *of_bumps])

    def of_visits(self, z: np.ndarray) -> np.ndarray:
        """(visits, patches + 1) Each patch's t, and then the mean over all locations."""
        filled = self.field.completed(np.clip(z, -_FURTHEST, _FURTHEST))[0]
        members = self.patches.members
        z_q, root = self.field.times_precision(filled), np.sqrt(self.information).reshape(2, -1)
        rest = self.field.without_patterns(filled, z_q)
        t = np.hstack(
            [(self.patches.discs @ z_q.T).T / root[0], (self.patches.bumps @ rest.T).T * root[1]]
        )
        missing = np.isnan(z)
        if len(rows := np.flatnonzero(missing.any(axis=1))):
            unseen = (members @ missing[rows].T).T / np.diff(members.indptr)
            t[rows] = np.where(np.tile(unseen, 2) > 1 - _LEAST_SEEN, np.nan, t[rows])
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
        discs = patches[:, : patches.shape[1] // 2]  # bumps are too few, in effect, to show it
        seen = ~np.isnan(discs).all(axis=1)
        scale[seen, 0] = [np.nanmedian(np.abs(own)) / _MEDIAN_SIZE for own in discs[seen]]
        return Evidence(patches / np.clip(scale, 1 / _NOISIEST, _NOISIEST), mean[:, -1])

    def statistics(self, evidence: Evidence) -> np.ndarray:
        """(subjects, 2) The scan, and the size of the level.

        The scan is the log of the mean of ``exp(0.4 t^2)``, with equal weight on each size.
        """
        counts = np.bincount(self.patches.size)
        weights = 1 / (len(counts) * counts[self.patches.size])
        log = _SCAN_SHRINK / 2 * np.nan_to_num(evidence.patches) ** 2
        top = log.max(axis=1)
        scan = top + np.log(np.exp(log - top[:, None]) @ weights)
        return np.column_stack([np.log1p(scan), np.abs(evidence.level)])

    def p_abnormal(self, evidence: Evidence) -> np.ndarray:
        """(subjects, locations) The probability of lying in a shifted patch.

        All patches are equally likely, with one expected in a subject. Each competes with nothing
        being shifted and with those that overlap it, so there may be several that lie apart.
        """
        members, ratio = self.patches.members, _SHIFT_SD**2 * self.information
        ratio = ratio / self.variance[0, self.patches.size]
        squares = evidence.patches**2 / _FREEDOM
        log = (_FREEDOM + 1) * (np.log1p(squares) - np.log1p(squares / (1 + ratio)))
        factors = np.exp(np.nan_to_num(log - np.log1p(ratio)) / 2)
        odds = np.add(*np.hsplit(factors, 2)).T / len(ratio)  # a disc and its bump share members
        rivals = members @ np.log1p(members.T @ odds) / np.diff(members.indptr)[:, None]
        return np.minimum(members.T @ (odds * np.exp(-rivals)), 1).T
