"""The covariances of ``extended``, fitted to data whose regional variances are given."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from normfield.models import Request
from normfield.models.normative._checks import check_rho
from normfield.models.normative._data import Data
from normfield.models.normative._graph import Graph
from normfield.models.normative._model import Context, extended
from normfield.models.normative._posterior import Sampler
from normfield.models.normative._settings import Settings
from normfield.space import Space

_MOST_EXACT = 100  # regions; beyond it the likelihood is that of blocks
_BLOCK = 40


class Dependence(NamedTuple):
    """The posterior of the parameters, and (regions, regions) matrices at its mean.

    Attributes:
        draws: (chains, draws, ...) By name, ``noise_scale`` and ``map_scale`` among them.
        diagnostics: The engine's, with ``blocks`` if the likelihood was that of blocks.
        lasting, noise: K and N.
        map_covariance: The covariance of the map, which is also its covariance with all that lasts.
    """

    draws: dict[str, np.ndarray]
    diagnostics: dict[str, Any]
    lasting: np.ndarray
    noise: np.ndarray
    map_covariance: np.ndarray


def fit_dependence(
    data: Data,
    space: Space,
    lasting_variance: np.ndarray,
    noise_variance: np.ndarray,
    request: Request,
    settings: Settings,
    rng: np.random.Generator,
) -> Dependence:
    """Fit the fields of ``extended``. Its handful of parameters needs few of the regions' pairs.

    So with more than 100 regions, the likelihood is the product of those of blocks of up to 40
    neighbouring regions. That composite likelihood is consistent. It counts each subject's shared
    intercept once in every block, so the draws of ``sigma_b`` and ``sigma_v`` are too narrow.

    Args:
        data: Data with no sites. Cells may be missing.
        space: The regions and their graph.
        lasting_variance: (regions,) Positive numbers, to which the diagonal of K is proportional.
        noise_variance: (regions,) Likewise for N.
        request: Its ``inference`` and ``progress`` are used.
        settings: The priors and the effort.
        rng: The source of the draws.
    """
    check_rho(settings, space)
    context = Context(space, settings, data.repeated, data.x.shape[1])
    equation = extended(
        replace(context, lasting_variance=lasting_variance, noise_variance=noise_variance)
    )
    blocks = Graph.of(space).blocks(_BLOCK) if len(space) > _MOST_EXACT else None
    posterior = Sampler(request, settings, rng).run(equation, data, blocks)
    p = equation.parameters(posterior.positions.mean(axis=(0, 1)))
    (lasting,), (noise,) = equation.covariances(p, equation.whole)
    count, map_covariance = len(posterior.density.blocks), equation.map_covariance(p)
    assert map_covariance is not None
    diagnostics = posterior.diagnostics | ({"blocks": count} if count > 1 else {})
    return Dependence(posterior.draws, diagnostics, lasting, noise, map_covariance)
