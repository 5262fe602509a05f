"""What every part of the model offers, and the priors that parts choose from.

The engines move in unconstrained *coordinates*: logs of SDs and logits of correlations. A part
names its coordinates, turns them into the parameters that are reported, and gives their prior
density, Jacobian included.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from normfield.models.normative._data import Array, Data, Parameters


class Guess(NamedTuple):
    """Moments of the residuals of least squares, from which the search for the mode starts.

    Attributes:
        shared: The mean covariance of two regions.
        regional: The mean lasting variance of a region, beyond that.
        noise: The mean variance of a region that is left to the noise.
        coefficients: (coefficients,) Their means over the regions.
    """

    shared: float
    regional: float
    noise: float
    coefficients: np.ndarray

    @classmethod
    def of(cls, data: Data) -> "Guess":
        """From complete data. All variance is counted as noise, until lasting fields claim it."""
        x, (visits, regions) = data.x, data.y.shape
        beta = np.linalg.solve(x.T @ x + 1e-9 * np.eye(x.shape[1]), x.T @ data.y)
        residual = data.y - x @ beta
        squares = max(np.vdot(residual, residual), 1e-14 * np.vdot(data.y, data.y)) / regions
        sums, means = residual.sum(axis=1), data.subject_means(residual)
        freedom = max(visits - x.shape[1], 1)
        total = squares / freedom
        shared = (sums @ sums / regions / freedom - total) / max(regions - 1, 1)
        within = squares - data.counts @ np.square(means).mean(axis=1)
        regional = total - shared - within / (visits - len(means)) if data.repeated else 0.0
        return cls(max(shared, total / 200), max(regional, total / 200), total, beta.mean(axis=1))


class Part:
    """A term of the model's equation. By default it has no parameters.

    In its methods ``free`` holds each coordinate as (..., size), and ``p`` the parameters.
    """

    @property
    def coordinates(self) -> dict[str, int]:
        """The name and size of each of its coordinates."""
        return {}

    @property
    def local(self) -> int:
        """How many of those, at their end, belong to one site each."""
        return 0

    def parameters(self, free: Parameters, p: Parameters, xp: Any) -> dict[str, Array]:
        """Its parameters; ``p`` holds those of the parts before it."""
        return {}

    def log_prior(self, free: Parameters, p: Parameters, xp: Any) -> Array:
        """(...) The log prior density of its coordinates, up to a constant."""
        return 0.0

    def start(self, guess: Guess) -> dict[str, Any]:
        """Coordinates near the mode. Those left out start at 0."""
        return {}


@dataclass(frozen=True)
class ScalePrior:
    """A half-Cauchy or half-normal prior on an SD, as a density of its log.

    With ``whole``, it is on the coordinate of ``sigma``: the SD of the noise as a whole.
    """

    scale: float
    half_normal: bool = False
    whole: bool = False

    def __call__(self, coordinate: Array, sd: Array, xp: Any) -> Array:
        ratio = (xp.exp(coordinate[..., 0]) if self.whole else sd) / self.scale
        return xp.log(ratio) - (ratio**2 / 2 if self.half_normal else xp.log1p(ratio**2))


@dataclass(frozen=True)
class NormalPrior:
    """Independent normal priors on the coordinates themselves."""

    mean: float
    sd: float

    def __call__(self, coordinate: Array, value: Array, xp: Any) -> Array:
        return -(((coordinate - self.mean) / self.sd) ** 2).sum(axis=-1) / 2


@dataclass(frozen=True)
class BetaPrior:
    """A Beta(a, b) prior on a place in an interval, as a density of its logit."""

    a: float
    b: float

    def __call__(self, coordinate: Array, value: Array, xp: Any) -> Array:
        logit = coordinate[..., 0]
        return -self.a * xp.logaddexp(0, -logit) - self.b * xp.logaddexp(0, logit)


Prior = ScalePrior | NormalPrior | BetaPrior
