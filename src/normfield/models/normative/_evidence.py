"""A subject's whole record against the reference population, at one posterior point.

The coefficients' uncertainty is part of the covariance here, as it is for a new subject.
"""

import numpy as np

from normfield.models.normative._blocks import Block, times
from normfield.models.normative._encoding import Data
from normfield.models.normative._point import Point


class Evidence:
    """The joint density of a block's visits, and what they say about a lasting shift.

    For a shift d of the regions in every visit, the log likelihood ratio is
    ``d @ score - d @ J @ d / 2``, where J is A diag(``information``) A' - ``lost``' ``lost``.

    Attributes:
        log_density: (subjects, visits) Of each visit's observed cells, given the earlier ones.
        score: (subjects, regions)
        information: (subjects, components)
        lost: (subjects, gaps, regions) What the missing cells would have told.
        observed: (subjects, regions) Whether any visit measured the region.
    """

    def __init__(self, point: Point, data: Data, block: Block) -> None:
        self.basis = point.basis
        forward, view = point.basis.forward, point.view(data.at(block.rows))
        seen = ~np.isnan(view.residual)
        subjects, visits, regions = seen.shape
        covariance = point.gram(view.x) + point.basis.lasting
        covariance += (view.noise[..., None] * np.eye(visits))[..., None]
        whiten, log_variance = _whitening(covariance)
        white = (whiten * view.z[:, None]).sum(axis=2)
        shift = whiten.sum(axis=2)
        deviance = (white**2 + log_variance).sum(axis=2) + point.basis.log_det
        deviance += seen.sum(axis=2) * np.log(2 * np.pi * view.stretch**2)
        self.score = (shift * white).sum(axis=1) @ forward.T
        self.information = np.square(shift).sum(axis=1)
        self.lost = np.zeros((subjects, 0, regions))
        self.observed = seen.any(axis=1)
        if block.real.size:
            deviance += np.diff(self._integrate_gaps(block, forward, whiten, white), prepend=0)
        self.log_density = -deviance / 2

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
        back = self.basis.back.T
        variance = self.information - np.square(self.lost @ back).sum(axis=1)
        return np.mean(
            np.square(self.score @ back) / np.maximum(variance, 1e-9 * self.information), axis=1
        )

    def _integrate_gaps(
        self, block: Block, forward: np.ndarray, whiten: np.ndarray, white: np.ndarray
    ) -> np.ndarray:
        """Correct for missing cells; returns the change in the deviance of visits 1 to t."""
        direction = forward[block.region] * block.real[..., None]
        moves = block.at_gaps(whiten.transpose(0, 2, 1, 3)) * direction[:, :, None]
        precision = np.zeros(block.real.shape + block.real.shape[1:])
        pull, changes = np.zeros((*block.real.shape, 1)), []
        for t in range(white.shape[1]):
            precision += moves[:, :, t] @ moves[:, :, t].mT
            pull += moves[:, :, t] @ white[:, t, :, None]
            idle = ~block.real | (block.visit > t)
            root = np.linalg.cholesky(precision + np.eye(idle.shape[1]) * idle[..., None])
            explained = np.linalg.solve(root, pull)
            log_det = 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
            changes.append(log_det - np.square(explained).sum(axis=(1, 2)))
        overlap = (moves * whiten.sum(axis=2)[:, None]).sum(axis=2)
        self.lost = np.linalg.inv(root) @ times(overlap, forward.T)
        self.score -= (explained * self.lost).sum(axis=1)
        return np.column_stack(changes)


def _whitening(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverse Cholesky factors of (subjects, visits, visits, components), over the visit axes,
    and the log of each visit's innovation variance. Overwrites its argument."""
    visits = covariance.shape[1]
    whiten = np.zeros_like(covariance) + np.eye(visits)[..., None]
    for t in range(visits - 1):
        gain = covariance[:, t + 1 :, t, None] / covariance[:, t, t][:, None, None]
        whiten[:, t + 1 :] -= gain * whiten[:, None, t]
        covariance[:, t + 1 :] -= gain * covariance[:, None, t]
    variance = np.einsum("sjjk->sjk", covariance)
    return whiten / np.sqrt(variance)[:, :, None], np.log(variance)
