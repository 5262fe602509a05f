"""Averages over ever wider neighbourhoods of a graph."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

STEPS = (0, 1, 4, 16)  # of averaging over neighbours, for each neighbourhood


def averages(values: np.ndarray, graph: sparse.csr_array) -> Iterator[np.ndarray]:
    """(locations, columns) values, averaged over each neighbourhood in turn."""
    average = sparse.csr_array(graph / graph.sum(axis=1)[:, None])
    for step in range(STEPS[-1] + 1):
        values = average @ values if step else values
        if step in STEPS:
            yield values
