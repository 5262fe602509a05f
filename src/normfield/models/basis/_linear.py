"""The linear model y = Phi w + noise, with w ~ N(0, Lambda^-1), through its sufficient statistics.

Phi is (voxels, functions), and the noise has precision beta. By the paper's equations 3a to 3c,
the weights' posterior is N(beta A^-1 Phi'y, A^-1), with A = beta Phi'Phi + Lambda. With w its mean,
one image's log evidence is that of equation 4, whose print has two slips:

    (voxels log(beta / 2 pi) + log|Lambda| - log|A| - beta |y - Phi w|^2 - w' Lambda w) / 2
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular


@dataclass(frozen=True)
class Moments:
    """All that the model needs of a basis and some images.

    Attributes:
        gram: (functions, functions) Phi'Phi.
        cross: (functions, images) Phi'Y.
        squares: (images,) Each image's sum of squares.
        centred_squares: (images,) The same, about the image's own mean.
    """

    gram: np.ndarray
    cross: np.ndarray
    squares: np.ndarray
    centred_squares: np.ndarray
    voxels: int

    @classmethod
    def of(cls, phi: np.ndarray, images: np.ndarray) -> Self:
        """From a (voxels, functions) basis and (images, voxels) values."""
        squares = np.einsum("sv,sv->s", images, images)
        return cls(phi.T @ phi, phi.T @ images.T, squares, len(phi) * images.var(axis=1), len(phi))

    @property
    def images(self) -> int:
        return len(self.squares)

    def take(self, functions: np.ndarray) -> Self:
        """The moments of some of the functions."""
        return replace(self, gram=self.gram[functions][:, functions], cross=self.cross[functions])

    def residual(self, weights: np.ndarray) -> np.ndarray:
        """(images,) The sum of squared errors of (functions, images) weights."""
        return self.squares + np.einsum("ms,ms->s", weights, self.gram @ weights - 2 * self.cross)

    def explained(self, weights: np.ndarray) -> np.ndarray:
        """(images,) One less the squared error over the variance; NaN for a constant image."""
        varies = self.centred_squares > 1e-20 * self.squares
        return 1 - self.residual(weights) / np.where(varies, self.centred_squares, np.nan)


@dataclass(frozen=True)
class Estimate:
    """What an engine learns.

    Attributes:
        covariance: (functions, functions) The prior covariance of a new image's weights.
        noise: The noise variance.
        weights: (functions, images) The posterior means for the training images.
        variances: (chains, draws, functions) Prior variances; one draw from empirical Bayes.
        noises: (chains, draws) Noise variances, likewise.
        facts: The engine's own diagnostics.
    """

    covariance: np.ndarray
    noise: float
    weights: np.ndarray
    variances: np.ndarray
    noises: np.ndarray
    facts: dict[str, float | bool] = field(default_factory=dict)


class Posterior(NamedTuple):
    """Weights given images.

    Attributes:
        mean: (functions, images).
        root: (functions, functions) R, with R'R the covariance, which all images share.
        evidence: (images,) The log density of each image, with its weights integrated out.
    """

    mean: np.ndarray
    root: np.ndarray
    evidence: np.ndarray


def condition(moments: Moments, covariance: np.ndarray, noise: float) -> Posterior:
    """The posterior under a positive definite prior covariance and a noise variance."""
    prior = cholesky(covariance, lower=True)
    inner = cholesky(np.eye(len(prior)) + prior.T @ moments.gram @ prior / noise, lower=True)
    root = solve_triangular(inner, prior.T, lower=True)
    whitened = root @ moments.cross / noise
    quadratic = moments.squares / noise - (whitened**2).sum(axis=0)
    log_det = moments.voxels * np.log(2 * np.pi * noise) + 2 * np.log(np.diag(inner)).sum()
    return Posterior(root.T @ whitened, root, -(log_det + quadratic) / 2)


def lower_root(matrix: np.ndarray) -> np.ndarray:
    """The lower Cholesky factor, without the checks that dominate a small matrix's cost."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("A precision matrix is not positive definite.")
    return root
