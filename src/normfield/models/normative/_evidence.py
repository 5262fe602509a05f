"""A subject's whole record against the reference population, at one posterior point.

The coefficients' uncertainty is part of the covariance here, as it is for a new subject.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from normfield.models.normative._blocks import Block, blocks, times
from normfield.models.normative._covariance import Basis
from normfield.models.normative._encoding import Data
from normfield.models.normative._point import Point


@dataclass(frozen=True)
class Evidence:
    """What subjects' visits say about a lasting shift.

    For a shift d of the regions in every visit, the log likelihood ratio is
    ``d @ score - d @ J @ d / 2``, where J is A diag(``information``) A' - ``lost``' ``lost``.

    Attributes:
        subjects: (subjects,) Their positions in the data.
        score: (subjects, regions)
        information: (subjects, components)
        lost: (subjects, gaps, regions) What the missing cells would have told.
        observed: (subjects,) How many regions some visit measured.
    """

    basis: Basis
    subjects: np.ndarray
    score: np.ndarray
    information: np.ndarray
    lost: np.ndarray
    observed: np.ndarray

    def of(self, picked: np.ndarray) -> "Evidence":
        """That of some of the subjects, by a mask or by positions among these."""
        return replace(self, **{name: getattr(self, name)[picked] for name in _BY_SUBJECT})

    def score_of(self, shift: np.ndarray, subjects: np.ndarray | slice = slice(None)) -> np.ndarray:
        """``J @ shift``: the score that a shift (..., subjects, regions) would give on average."""
        forward = self.basis.forward
        score = times(times(shift, forward) * self.information[subjects], forward.T)
        if self.lost.size:
            lost = self.lost[subjects]
            score -= (lost.mT @ (lost @ shift[..., None]))[..., 0]
        return score

    def mean_square(self) -> np.ndarray:
        """(subjects,) The mean over components of the squared, standardised score."""
        back, variance = self.basis.back.T, self.information
        if self.lost.size:
            lost = np.square(self.lost @ back).sum(axis=1)
            variance = np.maximum(variance - lost, 1e-9 * variance)
        return (np.square(self.score @ back) / variance).mean(axis=1)


_BY_SUBJECT = [field.name for field in fields(Evidence)[1:]]


def weigh(
    point: Point, data: Data, batch: int, log_density: np.ndarray | None = None
) -> Iterator[Evidence]:
    """Every subject's evidence, for about ``batch`` subjects at a time.

    ``log_density`` (visits,) is filled with that of each visit's observed cells, given the
    subject's earlier visits.
    """
    waiting: list[Evidence] = []
    for block in blocks(data, batch):
        held = sum(len(evidence.subjects) for evidence in waiting) + len(block.subjects)
        if waiting and (held > batch or waiting[0].lost.shape[1] != block.real.shape[1]):
            yield _joined(waiting)
            waiting = []
        waiting.append(_weigh_block(point, data, block, log_density))
    yield _joined(waiting)


def _joined(parts: Sequence[Evidence]) -> Evidence:
    if len(parts) == 1:
        return parts[0]
    arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in _BY_SUBJECT)
    return Evidence(parts[0].basis, *arrays)


def _weigh_block(
    point: Point, data: Data, block: Block, log_density: np.ndarray | None
) -> Evidence:
    """Arrays here have their visit axes first, so that each step runs over all subjects."""
    basis, view = point.basis, point.view(data.at(block.rows.T))
    visits, subjects, regions = view.z.shape
    covariance = point.gram(view.x, subjects_last=True) + basis.lasting
    np.einsum("jjsk->jsk", covariance)[:] += view.noise[..., None]
    columns = np.ones((visits, 2 + visits * bool(block.real.size), subjects, regions))
    columns[:, 0] = view.z
    if block.real.size:
        columns[:, 2:] = np.eye(visits)[..., None, None]
    variance = _whiten(covariance, columns)
    white, shift = columns[:, 0], columns[:, 1]
    score = (shift * white).sum(axis=0) @ basis.forward.T
    lost, observed = np.zeros((subjects, 0, regions)), np.full(subjects, regions)
    by_gaps: np.ndarray | float = 0.0
    if block.real.size:
        lost, explained, by_gaps = _integrate_gaps(block, basis.forward, columns)
        score -= (explained * lost).sum(axis=1)
        observed = (~np.isnan(view.residual)).any(axis=0).sum(axis=1)
    if log_density is not None:
        deviance = (white**2 + np.log(variance)).sum(axis=2) + basis.log_det + by_gaps
        deviance += (~np.isnan(view.residual)).sum(axis=2) * np.log(2 * np.pi * view.stretch**2)
        log_density[block.rows.T] = -deviance / 2
    return Evidence(basis, block.subjects, score, np.square(shift).sum(axis=0), lost, observed)


def _whiten(covariance: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Multiply (visits, any, ...) in place by the inverse Cholesky factor of (visits, visits, ...),
    which is overwritten. Returns each visit's innovation variance."""
    for t in range(len(covariance) - 1):
        gain = (covariance[t + 1 :, t] / covariance[t, t])[:, None]
        columns[t + 1 :] -= gain * columns[t]
        covariance[t + 1 :, t + 1 :] -= gain * covariance[t, t + 1 :]
    variance = np.einsum("jj...->j...", covariance)
    columns /= np.sqrt(variance)[:, None]
    return variance


def _integrate_gaps(
    block: Block, forward: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """``lost``, the gaps' whitened pull, and (visits, subjects) the change in each deviance.

    ``columns`` holds the whitened residuals, a shift in all visits, and a shift in each.
    """
    direction = forward[block.region] * block.real[..., None]
    moves = columns[:, 2 + block.visit, np.arange(len(direction))[:, None]] * direction
    precision = np.zeros(block.real.shape + block.real.shape[1:])
    pull, changes = np.zeros((*block.real.shape, 1)), []
    for t, move in enumerate(moves):
        precision += move @ move.mT
        pull += move @ columns[t, 0, ..., None]
        idle = ~block.real | (block.visit > t)
        root = np.linalg.cholesky(precision + np.eye(idle.shape[1]) * idle[..., None])
        explained = np.linalg.solve(root, pull)
        log_det = 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        changes.append(log_det - np.square(explained).sum(axis=(1, 2)))
    overlap = (moves * columns[:, 1, :, None]).sum(axis=0)
    lost = np.linalg.inv(root) @ times(overlap, forward.T)
    return lost, explained, np.diff(changes, axis=0, prepend=0)
