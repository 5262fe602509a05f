"""The likelihood of ``spatial`` when all subjects have equally many visits, with no eigenbasis.

The contrasts between visits and the prior leave the coefficients white over regions. Given that,
the subjects' means rotate into independent rows whose covariances are K plus a multiple of the
identity. Their few Cholesky factors cost less than one eigendecomposition, and under half
at hundreds of regions.
"""

import numpy as np

MOST_COEFFICIENTS = 12
"""Each takes a factor of its own, so with more of them an eigenbasis is quicker."""


class Balanced:
    """From x'x, x'y and the sum of squares of y within subjects, and their means of [x, y]."""

    def __init__(
        self,
        within: tuple[np.ndarray, np.ndarray, float],
        means: np.ndarray,
        visits: int,
        coefficient_sd: float,
    ) -> None:
        self.subjects, self.visits, self.prior = len(means), visits, coefficient_sd**-2
        xx, xy, self.yy = within
        self.xx, turn = np.linalg.eigh(xx)
        self.xy, width = turn.T @ xy, len(xx)
        factor = np.asarray(np.linalg.qr(means, mode="r"))
        self.x, self.y = factor[:width, :width] @ turn, factor[:width, width:]
        rest = factor[width:, width:]
        # A border nearly as wide as K costs more than two of half the width.
        pieces = 1 + (len(rest) > 0.7 * rest.shape[1])
        self.rest = np.zeros((pieces, 1, -(-len(rest) // pieces), rest.shape[1]))
        self.rest.reshape(-1, rest.shape[1])[: len(rest)] = rest

    def deviance(self, lasting: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Minus twice the log likelihood, less its 2 pi, for stacks of K and of sigma^2.

        Raises:
            LinAlgError: If some covariance is not positive definite in floating point.
        """
        regions, freedom = lasting.shape[-1], self.subjects * (self.visits - 1)
        precision = np.maximum(self.xx, 0) / noise[:, None] + self.prior
        pull = self.xy / noise[:, None, None]
        beta = pull / precision[..., None]
        total = self.yy / noise - np.einsum("bir,bir->b", pull, beta)
        total += regions * (freedom * np.log(noise) + np.log(precision / self.prior).sum(axis=1))

        added, turn = np.linalg.eigh(self.x / precision[:, None] @ self.x.T)
        residual, of_mean = turn.mT @ (self.y - self.x @ beta), noise / self.visits
        each = _deviance(lasting, of_mean + added.T, residual.transpose(1, 0, 2)[:, :, None], 1)
        pieces, left = len(self.rest), self.subjects - len(self.x)
        rest = _deviance(lasting, of_mean * np.ones((pieces, 1)), self.rest, left / pieces)
        return total + each.sum(axis=0) + rest.sum(axis=0)


def _deviance(lasting: np.ndarray, white: np.ndarray, rows: np.ndarray, count: float) -> np.ndarray:
    """Of ``count`` rows from N(0, K + white I), given any rows with the same cross-product.

    The Cholesky factor of the covariance, bordered by the rows, holds them whitened.
    """
    regions = lasting.shape[-1]
    size = regions + rows.shape[-2]
    bordered = np.zeros((*white.shape, size, size))
    bordered[..., :regions, :regions], bordered[..., regions:, :regions] = lasting, rows
    diagonal = bordered.reshape(*white.shape, -1)[..., :: size + 1]
    diagonal[..., :regions] += white[..., None]
    diagonal[..., regions:] = 1e100  # any corner that keeps the whole positive definite
    root = np.linalg.cholesky(bordered)
    log_det = 2 * np.log(root.diagonal(0, -2, -1)[..., :regions]).sum(axis=-1)
    whitened = root[..., regions:, :regions]
    return count * log_det + np.einsum("...ir,...ir->...", whitened, whitened)
