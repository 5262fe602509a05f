"""The correlation of epsilon within one cluster: Sigma_epsilon of equation 6, over its variance.

The paper cites its two families without stating them. At distance h and time lag u, ours are
``nugget`` for a cell with itself, plus 1 - ``nugget`` times

    gneiting:        p^-tau exp(-(h / space_range)^(2 gamma) / p^(beta gamma)),
                     with p = 1 + (u / time_range)^(2 alpha)
    autoregressive:  the correlation of e = rho W e + white noise, where W averages neighbours,
                     times lasting exp(-u / time_range) between different visits

A kernel is evaluated once for each distinct lag and pair of locations, as a (lags, pairs) table.
The (visits x locations, visits x locations) matrix is then looked up in that table.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist


@dataclass(frozen=True, eq=False)
class Block:
    """A few locations that are factorised together: their coordinates and neighbour weights."""

    coords: np.ndarray
    adjacency: np.ndarray

    @cached_property
    def distances(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct distances, zero first, and each pair's position among them."""
        matrix = cdist(self.coords, self.coords).astype(np.float32)
        np.fill_diagonal(matrix, -1)  # Apart from two locations that share their coordinates.
        distinct, position = np.unique(matrix, return_inverse=True)
        return np.maximum(distinct, 0).astype(float), position.reshape(matrix.shape)


class Parameter(NamedTuple):
    """A parameter's start and bounds, in units of the typical ``time`` gap or ``space`` step."""

    name: str
    start: float
    low: float
    high: float
    unit: str = ""


class Kernel(NamedTuple):
    """A correlation function.

    Attributes:
        pairs: Gives each pair of a block's locations its column in the table.
        table: (parameters, block, lags) -> (lags, columns) correlations. Lag 0 is the same visit.
    """

    parameters: tuple[Parameter, ...]
    pairs: Callable[[Block], np.ndarray]
    table: Callable[[np.ndarray, Block, np.ndarray], np.ndarray]

    def table_index(self, block: Block, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct lags, and for each pair of cells (visit by visit) its place in the table."""
        apart = np.maximum(np.abs(times[:, None] - times), 1e-12) * (1 - np.eye(len(times)))
        lags, row = np.unique(apart, return_inverse=True)
        column = self.pairs(block)
        place = row.reshape(apart.shape)[:, None, :, None] * (column.max() + 1) + column[:, None]
        return lags, place.reshape(len(times) * len(column), -1)

    def matrix(self, theta: np.ndarray, block: Block, times: np.ndarray) -> np.ndarray:
        """The correlations between all cells of a block, visit by visit."""
        lags, place = self.table_index(block, times)
        return self.table(theta, block, lags).take(place)


def _gneiting(theta: np.ndarray, block: Block, lags: np.ndarray) -> np.ndarray:
    nugget, time_range, alpha, space_range, gamma, beta = theta
    tau = max(block.coords.shape[1] / 2, 1)  # At least beta d / 2, so the kernel is valid.
    psi = (lags[:, None] / time_range) ** (2 * alpha) + 1
    h = (block.distances[0] / space_range) ** (2 * gamma)
    table = (1 - nugget) * psi**-tau * np.exp(-h / psi ** (beta * gamma))
    table[0, 0] += nugget
    return table


def _autoregressive(theta: np.ndarray, block: Block, lags: np.ndarray) -> np.ndarray:
    nugget, time_range, lasting, rho = theta
    space = _simultaneous(block, float(rho))
    time = np.where(lags > 0, lasting * np.exp(-lags / time_range), 1)
    table = np.outer((1 - nugget) * time, space)
    table[0, :: len(space) + 1] += nugget
    return table


@lru_cache(maxsize=64)
def _simultaneous(block: Block, rho: float) -> np.ndarray:
    """The correlations of e = rho W e + white noise."""
    degree = block.adjacency.sum(axis=1, keepdims=True)
    W = block.adjacency / np.where(degree > 0, degree, 1)
    root = np.linalg.inv(np.eye(len(W)) - rho * W)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T


def _independent(theta: np.ndarray, block: Block, lags: np.ndarray) -> np.ndarray:
    table = np.zeros((len(lags), min(len(block.coords), 2)))
    table[0, 0] = 1
    return table


_NUGGET = Parameter("nugget", 0.1, 1e-4, 1.0)
_TIME_RANGE = Parameter("time_range", 3.0, 1e-2, 1e4, "time")

KERNELS = {
    "gneiting": Kernel(
        (
            _NUGGET,
            _TIME_RANGE,
            Parameter("alpha", 0.5, 0.02, 1.0),
            Parameter("space_range", 2.0, 1e-1, 1e3, "space"),
            Parameter("gamma", 0.6, 0.05, 1.0),
            Parameter("beta", 0.5, 0.0, 1.0),
        ),
        lambda block: block.distances[1],
        _gneiting,
    ),
    "autoregressive": Kernel(
        (
            _NUGGET,
            _TIME_RANGE,
            Parameter("lasting", 0.7, 0.0, 1.0),
            Parameter("rho", 0.6, 0, 0.995),
        ),
        lambda block: np.arange(block.adjacency.size).reshape(block.adjacency.shape),
        _autoregressive,
    ),
    "independent": Kernel((), lambda block: 1 - np.eye(len(block.coords), dtype=int), _independent),
}
