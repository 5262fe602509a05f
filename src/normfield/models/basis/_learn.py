"""From a basis and images to an encoder: standardise, rank, select, estimate."""

from typing import NamedTuple

import numpy as np

from normfield._errors import InputError
from normfield._messages import Progress, silent
from normfield.models.basis._encoder import Encoder
from normfield.models.basis._linear import Estimate, Moments
from normfield.models.basis._select import Ranking, estimate, leading, rank
from normfield.models.basis._settings import Settings


class Learned(NamedTuple):
    """An encoder, and the steps to it, which are in standardised units.

    Attributes:
        kept: Positions of the encoder's functions in the basis, in ranked order.
        variances: (chains, draws, kept) Their prior variances.
        complete: (locations,) Where every image is observed; only these were learned from.
        images: (images, complete) The standardised values.
    """

    encoder: Encoder
    kept: np.ndarray
    variances: np.ndarray
    ranking: Ranking
    estimate: Estimate
    moments: Moments
    complete: np.ndarray
    images: np.ndarray
    scale: float


def standardised(values: np.ndarray, centre: str) -> tuple[np.ndarray, float]:
    """The (locations,) offset and the one scale that give the images mean 0 and SD 1."""
    offset = np.full(values.shape[1], np.nanmean(values))
    if centre == "voxel":
        seen = ~np.isnan(values).all(axis=0)
        offset[seen] = np.nanmean(values[:, seen], axis=0)
    return offset, float(np.sqrt(np.nanmean((values - offset) ** 2)))


def learn(
    phi: np.ndarray,
    values: np.ndarray,
    settings: Settings,
    standardize: bool,
    rng: np.random.Generator,
    progress: Progress = silent,
) -> Learned:
    """Learn the prior and the noise that all images share.

    Args:
        phi: (locations, functions) The whole basis.
        values: (images, locations) The data, which may hold NaN.
        settings: The centring, the ranking, how many functions to keep, and the engine.
        standardize: Whether to centre the images and give them an SD of 1.
        rng: For the Gibbs sampler.
        progress: Is told of each Gibbs draw.
    """
    complete = _complete(values)
    offset, scale = standardised(values, settings.centre)
    if not scale > 1e-12 * np.abs(offset).max():
        raise InputError("The images do not vary within the mask. Check the images and the mask.")
    if not standardize:
        offset, scale = np.zeros_like(offset), 1.0
    images = (values[:, complete] - offset[complete]) / scale
    moments = Moments.of(phi if complete.all() else phi[complete], images)

    ranking = rank(moments, settings)
    top = leading(ranking, settings)
    fit = estimate(moments.take(top), settings, rng, ranking.variance[top], progress)
    weighted = np.flatnonzero(np.diag(fit.covariance))
    if len(weighted) == 0:
        raise InputError("Alone, the kept functions explain nothing. Raise --option keep.")
    covariance = fit.covariance[np.ix_(weighted, weighted)] * scale**2
    encoder = Encoder(phi[:, top[weighted]], offset, covariance, fit.noise * scale**2)
    variances = fit.variances[..., weighted]
    return Learned(
        encoder, top[weighted], variances, ranking, fit, moments, complete, images, scale
    )


def _complete(values: np.ndarray) -> np.ndarray:
    complete = ~np.isnan(values).any(axis=0)
    if complete.sum() < max(2, len(complete) / 10):
        raise InputError(
            f"Only {complete.sum()} of {len(complete)} locations are observed in every image, too "
            "few to learn from. Use a smaller mask, or fit without the most incomplete images."
        )
    return complete
