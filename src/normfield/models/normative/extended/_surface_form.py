"""The paper's parameters for a small image, which describe it and change no score.

A surface's dependence has no ``sigma``, ``tau_u`` or ``rho``. But the summary and the model file
have those for any cohort that could be fitted as regions, so they are estimated from a connected
sample of the locations.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from normfield._errors import InputError
from normfield.models import Request
from normfield.models.normative._checks import check_rho
from normfield.models.normative._data import Data
from normfield.models.normative._dependence import fit_dependence
from normfield.models.normative._settings import Settings
from normfield.models.normative.surface import adjacency
from normfield.space import Space

_SAMPLED = 40  # locations: as many as in one block of a wide table
_MOST_DRAWS = 200  # since the model file holds so many of each location's scales and coefficients


def describe_form(
    data: Data,
    space: Space,
    edges: np.ndarray,
    share: np.ndarray,
    request: Request,
    settings: Settings,
) -> tuple[dict[str, np.ndarray], dict]:
    """The draws and diagnostics of ``fit_dependence``, with the scales given at every location.

    Args:
        data: The reference's left-out scores. Cells may be missing.
        edges: (edges, 2) The locations' neighbours.
        share: (locations,) The share of each one's variance that does not last.
    """
    some = _connected_sample(adjacency(edges, len(space)))
    linked = space if edges is space.edges else replace(space, edges=edges, weights=None)
    sample = linked.take(some)
    plain = Data.of(np.ones((len(data.y), 1)), data.y[:, some], data.counts)
    variances = {"map_scale": 1 - share, "noise_scale": share}
    lasting, noise = (variance[some] for variance in variances.values())
    rng = np.random.default_rng(request.seed)
    check_rho(settings, sample)
    try:
        fitted = fit_dependence(plain, sample, lasting, noise, request, settings, rng)
    except InputError:
        note = "Neighbouring locations repeat each other, so the summary has no sigma or rho."
        return {}, {"notes": [note]}
    step = -(-fitted.draws["sigma"].size // _MOST_DRAWS)
    draws = {name: values[:, ::step] for name, values in fitted.draws.items()}
    for name, variance in variances.items():
        sd = np.sqrt(variance)
        draws[name] = ((draws[name] / sd[some]).mean(axis=-1, keepdims=True) * sd).astype("f4")
    return draws, fitted.diagnostics


def _connected_sample(graph: sparse.csr_array) -> np.ndarray:
    """The locations nearest the middle one of the graph's largest part; then any others."""
    part = connected_components(graph, directed=False)[1]
    largest = np.flatnonzero(part == np.bincount(part).argmax())
    near = breadth_first_order(graph, largest[len(largest) // 2], return_predecessors=False)
    return np.append(near, np.setdiff1d(np.arange(len(part)), near))[:_SAMPLED]
