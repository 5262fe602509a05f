"""How well a basis describes images: by model order, on held-out voxels, function by function.

These are the measures of the paper's sections 2.7 and 2.8.1. An image's explained variance is
1 - |y - Phi w|^2 / |y - mean(y)|^2, over the voxels in question.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield._messages import Progress, silent
from normfield.models.basis._empirical import empirical_bayes
from normfield.models.basis._linear import Moments
from normfield.models.basis._select import Ranking, estimate, leading, rank
from normfield.models.basis._settings import Settings

_ORDERS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 75, 100, 150, 200, 300, 500, 1000, 2000)
_FEWEST_VOXELS = 5


def split(
    phi: np.ndarray, images: np.ndarray, fraction: float, rng: np.random.Generator
) -> tuple[Moments, Moments]:
    """Divide the voxels at random, and centre both parts by the mean of the first.

    Args:
        phi: (voxels, functions) The basis.
        images: (images, voxels) Values.
        fraction: The share of voxels in the first part, for training.
        rng: Draws the division.
    """
    count = round(fraction * len(phi))
    if min(count, len(phi) - count) < _FEWEST_VOXELS:
        raise InputError(
            f"The fraction {fraction} splits {len(phi)} locations into {count} and "
            f"{len(phi) - count}; each part needs {_FEWEST_VOXELS}. Change --option fractions."
        )
    train, test = np.split(rng.permutation(len(phi)), [count])
    images = images - images[:, train].mean()
    return Moments.of(phi[train], images[:, train]), Moments.of(phi[test], images[:, test])


def by_order(
    train: Moments, test: Moments, ranking: Ranking, orders: Iterable[int], settings: Settings
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each order, with the (images,) explained variances of that many leading functions.

    Args:
        train: The voxels to which empirical Bayes is refitted.
        test: The voxels of the same images in which the fit is judged.
        ranking: The order of the functions. Those without weight add nothing.
        orders: Increasing numbers of functions.
        settings: Its ``iterations`` and ``hyperprior`` apply.
    """
    size = -1
    for order in orders:
        top = ranking.order[:order]
        if len(top) != size:
            fit = empirical_bayes(
                train.take(top),
                settings.iterations,
                ranking.variance[top],
                hyperprior=settings.hyperprior,
            )
            size, explained = len(top), test.take(top).explained(fit.weights)
        yield order, explained


def order_table(
    train: Moments, test: Moments, ranking: Ranking, settings: Settings
) -> pd.DataFrame:
    """``order, explained_variance, sd``: the mean and SD over images."""
    size = len(train.gram)
    orders = sorted({min(order, size) for order in (*_ORDERS, settings.keep or size, size)})
    curve = by_order(train, test, ranking, orders, settings)
    rows = [(order, np.nanmean(explained), np.nanstd(explained)) for order, explained in curve]
    return pd.DataFrame(rows, columns=["order", "explained_variance", "sd"])


def cross_validate(
    phi: np.ndarray,
    images: np.ndarray,
    whole: Ranking,
    settings: Settings,
    rng: np.random.Generator,
    progress: Progress = silent,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Rank, select and fit on random shares of the voxels, and predict the others.

    Returns:
        The curves by order, averaged over splits; and a row a split for the model as it is set,
        with ``stability``, the correlation of its relevances with those from all voxels.
    """
    curves, rows = [], []
    plan = [(share, n) for share in settings.fractions for n in range(1, settings.splits + 1)]
    for done, (fraction, number) in enumerate(plan, 1):
        train, test = split(phi, images, fraction, rng)
        ranking = rank(train, settings)
        curves.append(order_table(train, test, ranking, settings).assign(fraction=fraction))
        top = leading(ranking, settings) if len(ranking.order) else ranking.order
        weights = train.cross[top]
        if len(top):
            weights = estimate(train.take(top), settings, rng, ranking.variance[top]).weights
        explained = np.nanmean(test.take(top).explained(weights))
        rows.append((fraction, number, explained, correlation(ranking.relevance, whole.relevance)))
        progress("Held-out voxels", done, len(plan))
    return (
        pd.concat(curves).groupby(["fraction", "order"], as_index=False).mean(),
        pd.DataFrame(rows, columns=["fraction", "split", "explained_variance", "stability"]),
    )


def correlation(a: np.ndarray, b: np.ndarray) -> float:
    """Pearson's r; NaN if either is constant."""
    return float(np.corrcoef(a, b)[0, 1]) if np.ptp(a) and np.ptp(b) else np.nan


def structure_coefficients(phi: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """(functions, images) The correlation over voxels of each function with each of the
    (images, voxels) reconstructions; 0 where either is constant."""
    phi, fitted = phi - phi.mean(axis=0), fitted - fitted.mean(axis=1, keepdims=True)
    scale = np.outer(np.linalg.norm(phi, axis=0), np.linalg.norm(fitted, axis=1))
    return phi.T @ fitted.T / np.where(scale > 0, scale, np.inf)


def spectrum(phi: np.ndarray) -> np.ndarray:
    """(functions,) The eigenvalues of the functions' correlations, as falling shares of 1."""
    values = np.linalg.eigvalsh(correlations(phi))[::-1].clip(0)
    return values / (values.sum() or 1)


def correlations(phi: np.ndarray) -> np.ndarray:
    """(functions, functions) Spatial correlations."""
    return structure_coefficients(phi, phi.T)
