"""Pooling each location's slopes, skew and tail with its neighbours'.

Let a be one parameter's estimates less their common value, and M the average over a neighbourhood.
The estimates move by ``b_0 a + b_1 M_1 a + b_2 M_2 a + ...`` for ever wider neighbourhoods, and the
weights b minimise Stein's unbiased estimate of the squared error. That estimate must know that
neighbours were measured in the same people, and so err together: if their residuals have the
correlation r, the errors of a location, spread, skew and tail have about r, r^2, r^3 and r^4.
A parameter that is truly rough, or whose neighbours only repeat its error, is thus left alone.
"""

import numpy as np
from scipy import sparse
from scipy.special import eval_hermitenorm, ndtri

from normfield.models.normative.margins._averages import STEPS, averages
from normfield.models.normative.margins._link import Link
from normfield.models.normative.margins._pooling import Level, Posterior
from normfield.models.normative.margins._rows import Rows

_SAMPLED_CELLS = 1_000_000
_RIDGE = 20.0  # locations: the weight of the belief that nothing should move
_FURTHEST = 2.0  # posterior SDs by which an estimate may move, lest a true exception be lost
_LEAST_VARIANCE = 0.1  # as a share of that before pooling


def _among_alike(graph: sparse.csr_array, kind: np.ndarray) -> sparse.csr_array:
    """The graph without its edges between locations of different kinds."""
    pairs = graph.tocoo()
    same = kind[pairs.row] == kind[pairs.col]
    return sparse.csr_array((pairs.data[same], (pairs.row[same], pairs.col[same])), graph.shape)


def _shared_error(z: np.ndarray, graph: sparse.csr_array) -> np.ndarray:
    """(4, neighbourhoods) For each kind of parameter, the regression of a neighbourhood's mean
    error on its centre's, from (visits, locations) residuals."""
    z = z[:: max(min(z.size // _SAMPLED_CELLS, len(z) // 20), 1)]
    ranks = np.argsort(np.argsort(np.nan_to_num(z), axis=0), axis=0)
    z = ndtri((ranks.T + 0.5) / len(z))
    slopes = np.empty((4, len(STEPS)))
    for kind in range(4):
        own = eval_hermitenorm(kind + 1, z)
        own -= own.mean(axis=1, keepdims=True)
        total = max(np.vdot(own, own), 1e-12)
        slopes[kind] = [np.vdot(own, mean) / total for mean in averages(own, graph)]
    return slopes


def pooled_with_neighbours(
    posterior: Posterior,
    prior: Level,
    graph: sparse.csr_array,
    link: Link,
    residuals: np.ndarray,
    rows: Rows,
) -> Posterior:
    """The posterior after pooling. The parameters that are not pooled follow those that are.

    Args:
        posterior: Under ``prior``, which knows no neighbours.
        prior: That of the locations' own parameters.
        graph: (locations, locations) 1 between neighbours, and on the diagonal.
        link: Only neighbours with the same kind of link have parameters that compare.
        residuals: (visits, locations) Those of a regression of the linked values.
    """
    which, graph = np.flatnonzero(prior.learnt), _among_alike(graph, 2 * link.kind + link.zeros)
    if not len(which):
        return posterior
    own = (posterior.mean.region - prior.common)[:, which]
    variance = posterior.variance.region[:, which]
    shared = _shared_error(residuals, graph)[rows.kinds[which]]
    determined = np.clip(1 - variance * prior.precision[:, which], 1e-6, 1)
    features = np.stack(list(averages(own, graph)), axis=-1)
    products = np.einsum("rp,rpi,rpj->pij", determined, features, features)
    products += (_RIDGE * (determined * variance).mean(axis=0))[:, None, None] * np.eye(len(STEPS))
    target = np.einsum("rp,rpi->pi", (1 - determined) * own, features)
    target -= (determined * variance).sum(axis=0)[:, None] * shared
    weights = np.linalg.solve(products, target[..., None])[..., 0]
    reach = _FURTHEST * np.sqrt(variance)
    move = np.clip(np.einsum("rpi,pi->rp", features, weights), -reach, reach)
    factor = np.sqrt(np.clip(1 + (weights * shared).sum(axis=1), _LEAST_VARIANCE, 1))
    block = posterior.covariance[:, which[:, None], which]
    follow = np.linalg.solve(block, posterior.covariance[:, which]).mT
    gained = follow @ (block * (1 - np.outer(factor, factor))) @ follow.mT
    region = posterior.mean.region + (follow @ move[..., None])[..., 0]
    site_move = posterior.site_slope @ (region - posterior.mean.region)[:, None, :, None]
    mean = posterior.mean._replace(region=region, site=posterior.mean.site + site_move[..., 0])
    return posterior._replace(mean=mean, covariance=posterior.covariance - gained)
