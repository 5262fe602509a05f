"""The visit effects: the paper's spatial field, and a global effect that moves the whole scan.

One Matérn kernel cannot follow both the correlation of neighbours and the part of it that persists
at any distance. The global effect (Bryan et al. 2015) is one normal value for each visit, so its
variance is added to every entry of the field's covariance.
"""

from dataclasses import dataclass

import numpy as np

from normfield.models.shreve._process import Covariance, Process


@dataclass(frozen=True)
class VisitEffects:
    """The covariance of one visit's effects, as a function of unconstrained hyperparameters.

    With a global effect there are three. The last is t, and |tanh t| is the global effect's SD over
    the total SD, with a uniform prior. That is often near 0, where its log would have a long tail,
    so t takes either sign. The data fix the total variance, and that of a difference between
    neighbours, better than they fix t. So the first two are the log SD and log lengthscale of a
    field that would give those variances on its own. The Jacobian is 1.
    """

    field: Process
    with_global: bool

    @property
    def size(self) -> int:
        """The number of hyperparameters."""
        return self.field.size + self.with_global

    def start(self, sd: float, rng: np.random.Generator) -> np.ndarray:
        """A point scattered around this total SD."""
        return np.append(self.field.start(np.array([sd]), rng), 0.5)[: self.size]

    def named(self, theta: np.ndarray) -> dict[str, float]:
        """The parameters as they are reported."""
        sd, lengthscale = np.exp(self._of_field(theta))
        named = {"visit_sd": sd, "visit_lengthscale": lengthscale}
        if self.with_global:
            named["visit_global_sd"] = sd * abs(np.sinh(theta[2]))
        return named

    def at(self, theta: np.ndarray) -> Covariance:
        """The covariance and the log prior, with the means to differentiate through them."""
        own = self.field.at(self._of_field(theta))
        if not self.with_global:
            return own
        fraction, total = np.tanh(theta[2]), np.exp(2 * theta[0])
        share = fraction**2

        def chain_rule(gradient: np.ndarray) -> np.ndarray:
            by_field, twice = own.chain_rule(gradient), 2 * total * gradient.sum()
            by_t = fraction * ((1 - share) * twice - by_field @ self._powers - 2)
            return np.array([by_field[0] + share * twice, by_field[1], by_t])

        return Covariance(own.matrix + share * total, own.log_prior + np.log1p(-share), chain_rule)

    @property
    def _powers(self) -> np.ndarray:
        """At a short distance h, a difference has a variance that goes as sd^2 (h / l)^(2 nu), or
        as the square of h / l if the field is differentiable."""
        return np.array([1, 1 / min(self.field.smoothness, 1)])

    def _of_field(self, theta: np.ndarray) -> np.ndarray:
        """The field's own log SD and log lengthscale."""
        return theta[:2] - self._powers * np.log(np.cosh(theta[2:])).sum()
