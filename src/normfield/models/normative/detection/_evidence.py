"""What a subject's whole record says about a lasting shift, at one posterior point.

For a shift d of the regions in every visit, the log likelihood ratio is ``d'score - d'J d / 2``.
The coefficients' uncertainty is part of the covariance here, as it is for any new subject.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from normfield.models.normative._data import Data
from normfield.models.normative.solvers import Basis, Block, History, Point, blocks, times


@dataclass(frozen=True)
class Evidence:
    """The score, and the information ``J = A diag(information) A' - missing' missing``.

    Attributes:
        basis: The point's; A is its ``forward``.
        subjects: (subjects,) Their positions in the data.
        score: (subjects, regions)
        information: (subjects, components) What complete visits would give.
        missing: (subjects, gaps, regions) A root of the information that missing cells withhold.
        observed: (subjects,) How many regions some visit measured.
    """

    basis: Basis
    subjects: np.ndarray
    score: np.ndarray
    information: np.ndarray
    missing: np.ndarray
    observed: np.ndarray

    def weighted(self, weight: np.ndarray) -> "Evidence":
        """With each subject's precision multiplied by their (subjects,) weight."""
        weight, missing = weight[:, None], self.missing * np.sqrt(weight)[:, None, None]
        return replace(
            self, score=self.score * weight, information=self.information * weight, missing=missing
        )

    def score_of(self, shift: np.ndarray, subjects: np.ndarray | slice = slice(None)) -> np.ndarray:
        """``J @ shift``: the score that a shift (..., subjects, regions) would give on average."""
        forward = self.basis.forward
        score = (shift @ forward * self.information[subjects]) @ forward.T
        if self.missing.size:
            missing = self.missing[subjects]
            score -= (missing.mT @ (missing @ shift[..., None]))[..., 0]
        return score

    def mean_square(self) -> np.ndarray:
        """(subjects,) The mean over components of the squared, standardised score."""
        back, variance = self.basis.back.T, self.information
        if self.missing.size:
            withheld = np.square(self.missing @ back).sum(axis=1)
            variance = np.maximum(variance - withheld, 1e-9 * variance)
        return (np.square(self.score @ back) / variance).mean(axis=1)


def weigh(
    point: Point, data: Data, batch: int, log_density: np.ndarray | None = None
) -> Iterator[Evidence]:
    """Every subject's evidence.

    Args:
        point: The posterior point.
        data: The subjects.
        batch: The most subjects to give at once.
        log_density: (visits,) If given, it is filled with the log density of each visit's
            observed cells, given the subject's earlier visits.
    """
    waiting: list[Evidence] = []
    for block in blocks(data, most=batch):
        held = sum(len(evidence.subjects) for evidence in waiting) + len(block.subjects)
        if waiting and (held > batch or waiting[0].missing.shape[1] != block.real.shape[1]):
            yield _joined(waiting)
            waiting = []
        waiting.append(_of_block(point, data, block, log_density))
    yield _joined(waiting)


def _joined(parts: Sequence[Evidence]) -> Evidence:
    names = [field.name for field in fields(Evidence)[1:]]
    return Evidence(
        parts[0].basis, *(np.concatenate([getattr(p, n) for p in parts]) for n in names)
    )


def _of_block(point: Point, data: Data, block: Block, log_density: np.ndarray | None) -> Evidence:
    history, forward = History([point], data, block, joint=True), point.basis.forward
    seen = ~np.isnan(history.residual[:, 0])
    if log_density is not None:
        deviance = np.diff(history.deviances()[:, 0], axis=0, prepend=0)
        log_density[block.rows] = -(deviance + seen.sum(axis=2) * np.log(2 * np.pi)) / 2
    weights = history.weights(history.loading[None])
    score = times(weights, history.z)[0, 0].T @ forward.T
    information = (weights[0] * history.loading).sum(axis=0)[0].T
    missing = np.zeros((len(score), 0, len(forward)))
    if gaps := history.gaps():
        effect = gaps.at(weights[0])[0] @ forward.T
        score += (gaps.mean[0].mT @ effect)[:, 0]
        missing = np.linalg.cholesky(gaps.covariance[0]).mT @ effect
    observed = seen.any(axis=0).sum(axis=1)
    return Evidence(point.basis, block.subjects, score, information, missing, observed)
