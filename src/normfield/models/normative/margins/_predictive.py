"""The distribution of a new measurement, with the uncertainty of the margins' parameters.

Let z be the normal score at the estimates. Over the posterior it varies by about h + v z^2, where
h comes from the location, and v from the spread, skew and tail. For a normal model that would make
z / sqrt(1 + h) a Student-t with 1 / (2 v) degrees of freedom, and it is scored as one here. h and
v are found by the delta method, v on each side apart. Real scans have a few more extreme values
than even a sinh-arcsinh expects; one further term in v, the same for all regions, allows for them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from normfield.models.normative.margins._family import LOG_ROOT_2PI, Shape, gauss_hermite
from normfield.models.normative.margins._likelihood import WIDEST, passes
from normfield.models.normative.margins._link import LOG, Link
from normfield.models.normative.margins._pooling import Posterior
from normfield.models.normative.margins._rows import Rows

_ANCHOR = 2.0  # the score at which v is measured
_MOST_DOUBT = 0.15  # the largest v
_TAILS = (0.0, 0.005, 0.01, 0.015, 0.02, 0.03, 0.04, 0.06, 0.08, 0.1, 0.13, 0.16)  # values of v
_SAMPLED = 300_000
_MOMENT_REACH = 5.0  # spreads; a heavy tail on the log scale would have no finite mean


def from_student(t: np.ndarray, v: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Normal scores of Student-t values with 1 / (2 v) degrees of freedom, and their derivative.

    This is Wallace's (1959) approximation, which has an inverse in closed form.
    """
    square = np.maximum(2 * v * t * t, 1e-300)
    ratio = np.sqrt((1 - v) * np.log1p(square) / square)
    return t * ratio, (1 - v) / (ratio * (1 + square))


def to_student(z: np.ndarray | float, v: np.ndarray | float) -> np.ndarray:
    """The inverse of ``from_student``."""
    square = np.clip(2 * v * z * z / (1 - v), 1e-300, 500)
    return z * np.sqrt(np.expm1(square) / square / (1 - v))


def student_tail(t: np.ndarray) -> tuple[float, float]:
    """The v and the scale of the Student-t, as ``from_student`` has it, that fits values best."""
    t = t[np.isfinite(t)]
    t = t[:: len(t) // _SAMPLED + 1]
    if not t.any():
        return 0.0, 1.0
    best, scale = (-np.inf, 0.0, 1.0), np.sqrt(np.mean(t * t))
    for v in _TAILS:
        for _ in range(4):  # the scale at which the scores have variance 1
            z, slope = from_student(t / scale, v)
            rms = np.sqrt(np.mean(z * z))
            fit = np.mean(np.log(slope / scale) - z * z / 2)
            scale *= rms
        if fit <= best[0]:
            break
        best = fit, v, scale
    return best[1], float(best[2])


class Cells(NamedTuple):
    """Each cell's margin. The arrays are (visits, regions), on the link's scale.

    Attributes:
        doubt: h, the variance that the parameters' uncertainty gives to a score of 0.
        below, above: v, for negative and for positive scores.
        width: The scale of the Student-t.
    """

    link: Link
    shape: Shape
    location: np.ndarray
    spread: np.ndarray
    doubt: np.ndarray
    below: np.ndarray
    above: np.ndarray
    width: np.ndarray

    @classmethod
    def of(
        cls, link: Link, posterior: Posterior, excess: float, rows: Rows, *, sited: bool = True
    ) -> "Cells":
        """At the visits' own sites, or if not ``sited`` at a typical one."""
        mean, terms = posterior.mean, rows.x.shape[1]
        if not sited:
            mean = mean._replace(site=mean.site[:, :0])
        shape, arrays = Shape(*mean.region.T[-2:]), np.empty((5, len(rows.x), len(mean.region)))
        slopes = shape.score_slopes(shape.residual(_ANCHOR * np.array([[0], [-1], [1]])))
        for site, visits, own in passes(rows, len(mean.region)):
            theta, f = mean.at_site(site, rows, own), rows.features[visits]
            spread = np.exp(np.clip(f[:, terms:-2] @ theta[:, terms:-2].T, -WIDEST, WIDEST))
            covariance = covariance_at_site(posterior, site if mean.site.size else None, rows, own)
            h, low, high = _score_variance(
                covariance, slopes[rows.kinds][..., own], f, terms, spread
            )
            h = np.maximum(h, 0)
            v = (
                np.clip((a - h) * (1 + np.minimum(h, 0.1)) / _ANCHOR**2, 0, _MOST_DOUBT)
                for a in (low, high)
            )
            arrays[:, visits, own] = [f[:, :terms] @ theta[:, :terms].T, spread, h, *v]
        arrays[3:] += excess
        return cls(link, shape, *arrays, np.sqrt((1 + arrays[2]) * (1 - 4 * excess)))  # type: ignore[call-arg]

    def fitted_scores(self, y: np.ndarray) -> np.ndarray:
        """The scores of visits that the fit has seen, which lie closer to it than new ones."""
        return self.estimated_scores(y) / np.sqrt(np.maximum(1 - self.doubt, 0.2))

    def estimated_scores(self, y: np.ndarray) -> np.ndarray:
        """The normal scores at the parameters' estimates."""
        return self.shape.score((self.link.forward(y)[0] - self.location) / self.spread)[0]

    def estimated_values(self, z: np.ndarray | float) -> np.ndarray:
        """The inverse of ``estimated_scores``."""
        return self.link.inverse(self.location + self.spread * self.shape.residual(z))

    def scores(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The normal scores of new measurements, and log dz/dy. A true zero's is its floor's."""
        t, log_slope = self.link.forward(y)
        z, slope = self.shape.score((t - self.location) / self.spread)
        width = self.width
        z, softening = from_student(z / width, np.where(z < 0, self.below, self.above))
        return z, log_slope + np.log(slope * softening / (self.spread * width))

    def values(self, z: np.ndarray | float) -> np.ndarray:
        """The inverse of ``scores``."""
        v = np.where(np.less(z, 0), self.below, self.above)
        return self.estimated_values(to_student(z, v) * self.width)

    def moments(self, mean: np.ndarray | float, sd: np.ndarray | float) -> tuple[np.ndarray, ...]:
        """The mean and SD of measurements whose normal scores are N(mean, sd^2), by quadrature."""
        nodes, weights = gauss_hermite(25 if self.link.zeros.any() else 5)
        v = np.where(np.less(mean, 0), self.below, self.above)
        v = np.where(np.equal(mean, 0), (self.below + self.above) / 2, v)
        width, centre = self.width, to_student(mean, v)
        sd = (
            to_student(mean + np.sqrt(3) * sd, v) - to_student(mean - np.sqrt(3) * sd, v)
        ) / 12**0.5
        reach = np.abs(self.shape.residual(centre * width)) + _MOMENT_REACH
        reach = np.where(self.link.kind == LOG, reach, np.inf)
        most = (
            np.where(self.link.zeros, 2 * np.maximum(self.link.largest, self.values(mean)), np.inf)
            if self.link.zeros.any()
            else np.inf
        )
        first, second, origin = 0.0, 0.0, self.link.inverse(self.location)
        for node, weight in zip(nodes, weights, strict=True):
            e = np.clip(self.shape.residual((centre + node * sd) * width), -reach, reach)
            y = np.minimum(self.link.inverse(self.location + self.spread * e), most) - origin
            first, second = first + weight * y, second + weight * y * y
        return origin + first, np.sqrt(np.maximum(second - np.square(first), 0))


def mid_centile(z: np.ndarray, censored: np.ndarray | None) -> np.ndarray:
    """Each true zero is scored at the middle of the centiles that zeros take up."""
    return z if censored is None else np.where(censored, ndtri_exp(log_ndtr(z) - np.log(2)), z)


@dataclass(frozen=True, eq=False)
class Through:
    """The ``Distribution`` of measurements whose scores are ``mean + sd t``, for a Student-t
    with 1 / (2 v) degrees of freedom. By default that is the margins themselves."""

    cells: Cells
    mean: np.ndarray | float = 0.0
    sd: np.ndarray | float = 1.0
    v: float = 0.0

    def _scores(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z, log_slope = self.cells.scores(values)
        z, softening = from_student((z - self.mean) / self.sd, self.v)
        return z, log_slope + np.log(softening / self.sd)

    def score(self, values: np.ndarray) -> np.ndarray:
        """The normal score of each value's centile."""
        return mid_centile(self._scores(values)[0], self.cells.link.censored(values))

    def quantile(self, z: np.ndarray | float) -> np.ndarray:
        """The value in each cell whose normal score is ``z``."""
        return self.cells.values(self.mean + self.sd * to_student(z, self.v))

    def moments(self) -> tuple[np.ndarray, ...]:
        """The mean and the SD, in the data's units."""
        return self.cells.moments(self.mean, self.sd * to_student(np.sqrt(3), self.v) / np.sqrt(3))

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """The log density of each value on its own; of a true zero, its log probability."""
        (z, log_slope), zeros = self._scores(values), self.cells.link.censored(values)
        density = log_slope - z * z / 2 - LOG_ROOT_2PI
        return density if zeros is None else np.where(zeros, log_ndtr(z), density)


def covariance_at_site(
    posterior: Posterior, site: int | None, rows: Rows, own: slice
) -> np.ndarray:
    """(regions, parameters, parameters) The covariance of ``Parameters.at_site``."""
    covariance, pair = posterior.covariance[own], np.array(rows.intercepts)
    if site is None:
        return covariance
    lift = np.eye(covariance.shape[-1]) + np.zeros_like(covariance)
    lift[:, pair] += posterior.site_slope[own, site]
    covariance = lift @ covariance @ lift.mT
    covariance[:, pair[:, None], pair] += posterior.site_covariance[own, site]
    return covariance


def _score_variance(
    covariance: np.ndarray, slopes: np.ndarray, f: np.ndarray, terms: int, spread: np.ndarray
) -> np.ndarray:
    """(scores, visits, regions) For ``slopes`` (parameters, scores, regions) of some scores."""
    forms = covariance * (
        slopes.transpose(1, 2, 0)[..., None] * slopes.transpose(1, 2, 0)[:, :, None]
    )

    def form(a: slice, b: slice) -> np.ndarray:
        outer = (f[:, a, None] * f[:, None, b]).reshape(len(f), -1)
        return outer @ forms[..., a, b].reshape(*forms.shape[:2], -1).mT

    x, rest = slice(terms), slice(terms, None)
    return (form(x, x) / spread + 2 * form(x, rest)) / spread + form(rest, rest)
