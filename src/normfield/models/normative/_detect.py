"""Whether a subject is abnormal at all."""

from collections.abc import Iterator, Sequence

import numpy as np

from normfield.models.normative._encoding import Data
from normfield.models.normative._evidence import Evidence, weigh
from normfield.models.normative._patches import Patches
from normfield.models.normative._point import Point

_SCAN_SHRINK = 0.8
_BEYOND = 20  # reference subjects must lie beyond a quantile for it to be trusted
_CELLS = 500_000


class Detector:
    """Tests for shifted patches under one point's covariance."""

    def __init__(self, point: Point, patches: Patches) -> None:
        self.point, self.basis, self.patches = point, point.basis, patches
        self.sd = np.sqrt((point.basis.lasting + 1) @ point.basis.back**2)
        self.shapes = patches.members * self.sd
        self.squares = np.square(self.shapes @ point.basis.forward).T

    @property
    def batch(self) -> int:
        """How many subjects to take at once."""
        return _CELLS // len(self.shapes) + 1

    def weigh(self, data: Data, log_density: np.ndarray | None = None) -> Iterator[Evidence]:
        """Every subject's evidence, a batch at a time; see ``_evidence.weigh``."""
        return weigh(self.point, data, self.batch, log_density)

    def patch_information(self, evidence: Evidence) -> np.ndarray:
        """(subjects, patches) The precision with which each patch's shift is measured."""
        whole = evidence.information @ self.squares
        if not evidence.lost.size:
            return whole
        lost = sum(np.square(gap @ self.shapes.T) for gap in evidence.lost.transpose(1, 0, 2))
        return np.maximum(whole - lost, 1e-9 * whole)

    def statistics(self, evidence: Evidence, information: np.ndarray, among: int = 0) -> np.ndarray:
        """(subjects, 2) A scan over patches, and a chi-square over all regions as a normal score.

        Both are built from standardised scores, so one null serves every number of visits.
        If the subjects are ``among`` so many from whom the regions' scales were learnt, each
        patch's score is studentised as though its subject had been left out.
        """
        if among:
            squares = np.square(evidence.score @ self.shapes.T) / information
            information = information * np.maximum(among - squares, among / 4) / (among - 1)
        count = np.maximum(evidence.observed, 1)
        return self._statistics(evidence.score, information, evidence.mean_square(), count)

    def _statistics(
        self,
        score: np.ndarray,
        information: np.ndarray,
        mean_square: np.ndarray,
        count: np.ndarray | int,
    ) -> np.ndarray:
        log = score @ (self.shapes.T * np.sqrt(_SCAN_SHRINK / 2))
        log *= log
        log /= information
        top = log.max(axis=1)
        log -= top[:, None]
        scan = np.log1p(top + np.log(np.exp(log, out=log) @ self.patches.prior))
        cube_root_variance = 2 / (9 * count)  # Wilson and Hilferty's
        overall = (np.cbrt(mean_square) - 1 + cube_root_variance) / np.sqrt(cube_root_variance)
        return np.column_stack([scan, overall])

    def null(
        self, points: Sequence[Point], visits: float, size: int, rng: np.random.Generator
    ) -> np.ndarray:
        """(size, 2) The statistics of simulated reference subjects, from each point in turn."""
        regions = len(self.sd)
        means = rng.standard_normal((size, regions))
        for k, point in enumerate(points):
            own = slice(k, None, len(points))
            means[own] = means[own] * np.sqrt(point.basis.lasting + 1 / visits) @ point.basis.back
        information, parts = 1 / (self.basis.lasting + 1 / visits), []
        for z in np.array_split(means @ self.basis.forward, size // self.batch + 1):
            score = z * information @ self.basis.forward.T
            parts.append(
                self._statistics(
                    score, information @ self.squares, z**2 @ information / regions, regions
                )
            )
        return np.vstack(parts)


def misfits(reference: np.ndarray, null: np.ndarray) -> bool:
    """Whether the reference subjects' own p-values are too small (Fisher's method, at about 1%)."""
    return bool(-np.log(p_values(reference, null)).mean() > 1 + 2.5 / np.sqrt(len(reference)))


def widened(null: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The null, moved to the reference subjects' mean and SD, and then to their quantiles as far
    out as enough of them lie."""
    moved = (null - null.mean(axis=0)) / null.std(axis=0)
    moved = reference.mean(axis=0) + moved * reference.std(axis=0, ddof=1)
    if (edge := _BEYOND / len(reference)) < 0.25:
        levels = np.linspace(edge, 1 - edge, 41)
        for column, seen in zip(moved.T, reference.T, strict=True):
            ours = np.quantile(column, levels)
            column += np.interp(column, ours, np.quantile(seen, levels) - ours)
    return moved


def p_values(statistics: np.ndarray, null: np.ndarray) -> np.ndarray:
    """(subjects,) The share of the null whose more extreme statistic is as extreme as theirs."""
    ranked = np.sort(null, axis=0)

    def rank(values: np.ndarray) -> np.ndarray:
        return np.maximum(*(np.searchsorted(ranked[:, k], values[:, k]) for k in (0, 1)))

    below = np.searchsorted(np.sort(rank(null)), rank(statistics))
    return (1 + len(null) - below) / (1 + len(null))
