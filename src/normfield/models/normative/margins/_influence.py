"""The reference's scores as they would be if each subject had been left out of the fit.

Fitted subjects are more regular than new ones, in every parameter of a margin. Leaving a subject
out moves the parameters by about -S g, for the posterior covariance S and the gradient g of that
subject's log likelihood. This first-order change costs one pass, where refitting would cost many.
"""

import numpy as np

from normfield.models.normative.margins._family import Shape
from normfield.models.normative.margins._pooling import Posterior
from normfield.models.normative.margins._predictive import (
    Cells,
    covariance_at_site,
    from_student,
    mid_centile,
)
from normfield.models.normative.margins._rows import Rows, helmert

_CELLS = 30_000  # in one pass


def left_out_scores(cells: Cells, posterior: Posterior, rows: Rows, y: np.ndarray) -> np.ndarray:
    """(visits, regions) Normal scores of the fitted measurements y, whose margins are ``cells``."""
    scores, zeros = cells.link.forward(y)[0], cells.link.censored(y)
    for site, visits in rows.by_site():
        number, f, step = rows.spells[visits], rows.features[visits], _CELLS // len(visits) + 1
        for own in (slice(k, k + step) for k in range(0, y.shape[1], step)):
            shape, spread = Shape(*(a[own] for a in cells.shape)), cells.spread[visits, own]
            e = (scores[visits, own] - cells.location[visits, own]) / spread
            z, seen, e = shape.score(e)[0], ~np.isnan(e), np.nan_to_num(e)
            moved = shape.score_slopes(e)
            slopes = shape.log_likelihood(e, 0.0, None if zeros is None else zeros[visits, own])[1]
            moved[0] /= spread
            slopes[0] /= spread
            gradient = _over_subjects(slopes * seen, z, number)[rows.kinds].T * f
            change = gradient @ covariance_at_site(
                posterior, site if rows.sites else None, rows, own
            )
            kept = np.maximum(1 - cells.doubt[visits, own], 0.2)  # exact for a linear regression
            shift = np.einsum("rvp,rvp->vr", change, moved[rows.kinds].T * f) / kept
            reach = (1 / kept - 0.5) * (1 + np.abs(z))
            z = (z - np.clip(shift, -reach, reach)) / cells.width[visits, own]
            z *= np.sqrt(kept * (1 + cells.doubt[visits, own]))  # the doubt without them is larger
            v = np.where(z < 0, cells.below[visits, own], cells.above[visits, own])
            scores[visits, own] = from_student(z, v)[0]
    return mid_centile(scores, zeros)


def _over_subjects(slopes: np.ndarray, z: np.ndarray, number: np.ndarray) -> np.ndarray:
    """Each visit gets the sum over its subject's visits, with the weights of ``Repeats``."""
    if not number.any():
        return slopes
    first, owner = np.flatnonzero(number == 0), np.cumsum(number == 0) - 1
    changes = helmert(z, number)
    share = np.nansum(changes**2, axis=0) / np.maximum(np.isfinite(changes).sum(axis=0), 1)
    weight = 1 / (1 + (np.bincount(owner) - 1)[:, None] * (1 - np.minimum(share, 1)))
    return (np.add.reduceat(slopes, first, axis=1) * weight)[:, owner]
