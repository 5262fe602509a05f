"""Learning a ``Field`` from independent images of unit variance.

The wide patterns are principal components. The regressions on parents are fitted to what those
leave. The number of patterns and of parents is that under which held-out images are most likely.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from normfield.models.normative.surface._field import Field

_RANKS = (1, 4, 16, 64)
_IMAGES_A_PATTERN, _IMAGES_A_PARENT = 4, 8  # the fewest
_MOST_PARENTS = 12
_NUGGET = 0.01  # white variance that is added, so that very smooth images give stable regressions
_SWEEPS = 3  # of drawing missing cells and learning again
_JUDGES = 50  # the most images that are held out to choose a rank
_CELLS = 400_000


class FieldLearner(NamedTuple):
    """All that is settled about a field before its parameters: see ``Field``."""

    order: np.ndarray
    parents: np.ndarray
    rank: int

    @classmethod
    def of(
        cls, z: np.ndarray, graph: sparse.csr_array, rng: np.random.Generator
    ) -> tuple["FieldLearner", np.ndarray]:
        """A learner that suits (images, locations) values, and those with missing cells drawn."""
        order = reverse_cuthill_mckee(sparse.csr_matrix(graph), symmetric_mode=True)
        most = int(np.clip(len(z) // _IMAGES_A_PARENT, 1, _MOST_PARENTS))
        ranks = [rank for rank in _RANKS if rank * _IMAGES_A_PATTERN <= min(z.shape)] or [0]
        learner = cls(order, _parents(graph, order, most), ranks[len(ranks) // 2])
        z = learner._completed(z.astype(np.float32), graph, rng)
        held = rng.permutation(len(z)) < np.clip(len(z) // 5, 1, _JUDGES)
        best = -np.inf, learner
        for rank in ranks:
            trial = learner._replace(rank=rank)
            fit = trial.learn(z[~held]).log_density(z[held]).sum() if len(ranks) > 1 else 0.0
            if fit <= best[0]:
                break
            best = fit, trial
        return best[1], z

    def learn(self, z: np.ndarray) -> Field:
        """From complete (images, locations) values."""
        count, size = z.shape
        patterns = np.linalg.eigh(z @ z.T)[1][:, count - self.rank :]
        loadings, most = z.T @ patterns, self.parents.shape[1]
        rest = loadings @ patterns.T
        np.subtract(z.T, rest, out=rest)
        family = np.column_stack([self.parents, np.arange(size)])
        blocks, step = np.empty((size, most + 1, most + 1)), _CELLS // (count * (most + 1)) + 1
        for start in range(0, size, step):
            own = rest[family[start : start + step]]
            blocks[start : start + step] = own @ own.mT / count
        real = np.column_stack([self.parents != family[:, -1:], np.ones(size, dtype=bool)])
        blocks *= real[:, :, None] & real[:, None]
        blocks += _NUGGET * np.eye(most + 1)
        slopes = np.linalg.solve(blocks[:, :-1, :-1], blocks[:, :-1, -1:])[..., 0]
        variance = blocks[:, -1, -1] - (slopes * blocks[:, :-1, -1]).sum(axis=1)
        loadings /= np.sqrt(count, dtype=loadings.dtype)
        return Field(loadings, self.order, self.parents, slopes, np.sqrt(variance))

    def _completed(
        self, z: np.ndarray, graph: sparse.csr_array, rng: np.random.Generator
    ) -> np.ndarray:
        missing = np.isnan(z)
        rows = np.flatnonzero(missing.any(axis=1))
        parts = np.array_split(rows, len(rows) * z.shape[1] // (4 * _CELLS) + 1)
        for part in parts:  # each starts at the mean of its observed neighbours
            near = np.nan_to_num(z[part]) @ graph / np.maximum(~missing[part] @ graph, 1)
            z[part] = np.where(missing[part], near, z[part])
        for _ in range(1 if missing.mean() < 0.01 else _SWEEPS) if len(rows) else ():
            field = self.learn(z)
            for part in parts:
                z[part] = field.imputed(np.where(missing[part], np.nan, z[part]), rng)
        return z


def _parents(graph: sparse.csr_array, order: np.ndarray, most: int) -> np.ndarray:
    """(locations, most) The earlier locations that the most walks of two steps reach."""
    walks, place = (graph @ graph + graph).tocoo(), np.argsort(order)
    earlier = place[walks.col] < place[walks.row]
    child, parent, number = (a[earlier] for a in (walks.row, walks.col, walks.data))
    ranked = np.lexsort((-number, child))
    child, parent = child[ranked], parent[ranked]
    slot = np.arange(len(child)) - np.searchsorted(child, child)
    parents = np.repeat(np.arange(len(order), dtype=np.int32)[:, None], most, axis=1)
    parents[child[slot < most], slot[slot < most]] = parent[slot < most]
    return parents
