"""The subjects' and the visits' effects: the paper's fields, and global effects beside them.

One Matérn kernel cannot follow both the correlation of neighbours and the part of it that persists
at any distance. A global effect (Bryan et al. 2015) is one normal value that moves a whole field,
so its variance is added to every entry of that field's covariance.
"""

from dataclasses import dataclass

import numpy as np

from normfield.models.shreve._process import Covariance, Process


@dataclass(frozen=True)
class Effects:
    """The covariance of one subject's or visit's effects, given unconstrained hyperparameters.

    After those of the process comes one t for each global effect. |tanh t| is that effect's SD over
    the total SD, with a uniform prior. That is often near 0, where its log would have a long tail,
    so t takes either sign.

    Attributes:
        globals: How many of the process's fields have a global effect, from the first.
    """

    process: Process
    globals: int

    @property
    def size(self) -> int:
        """The number of hyperparameters."""
        return self.process.size + self.globals

    def start(self, sd: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A point scattered around these SDs."""
        return np.append(self.process.start(sd, rng), [0.5] * self.globals)

    def of_process(self, theta: np.ndarray) -> np.ndarray:
        """The process's own hyperparameters."""
        return theta[: self.process.size]

    def global_sd(self, theta: np.ndarray) -> np.ndarray:
        """(globals,) The SDs of the global effects."""
        sd = np.exp(self.of_process(theta)[: self.globals])
        return sd * np.abs(np.sinh(theta[self.process.size :]))

    def at(self, theta: np.ndarray) -> Covariance:
        """The covariance and the log prior, with the means to differentiate through them."""
        of_process, t = self.of_process(theta), theta[self.process.size :]
        own = self.process.at(of_process)
        if not self.globals:
            return own
        variance, ratio = np.exp(2 * of_process[: self.globals]), np.sinh(t) ** 2
        self._blocks(own.matrix)[:] += (variance * ratio)[:, None, None]

        def chain_rule(gradient: np.ndarray) -> np.ndarray:
            by_process = own.chain_rule(gradient)
            by_ratio = variance * self._blocks(gradient).sum(axis=(1, 2))
            by_process[: self.globals] += 2 * ratio * by_ratio
            return np.append(by_process, by_ratio * np.sinh(2 * t) - 2 * np.tanh(t))

        return Covariance(own.matrix, own.log_prior - np.log1p(ratio).sum(), chain_rule)

    def _blocks(self, matrix: np.ndarray) -> np.ndarray:
        """(globals, K, K) A writable view of the blocks that the global effects add to."""
        shape = len(self.process.sd_scale), len(self.process.distance)
        return np.einsum("pkpl->pkl", matrix.reshape(2 * shape))[: self.globals]


class VisitEffects(Effects):
    """One field, in coordinates that suit it.

    The data fix the total variance, and that of a difference between neighbours, better than they
    fix t. So the first two are the log SD and log lengthscale of a field that would give those
    variances on its own. The Jacobian is 1.
    """

    def of_process(self, theta: np.ndarray) -> np.ndarray:
        return theta[:2] - self._powers * np.log(np.cosh(theta[2:])).sum()

    def at(self, theta: np.ndarray) -> Covariance:
        plain = super().at(theta)

        def chain_rule(gradient: np.ndarray) -> np.ndarray:
            by = plain.chain_rule(gradient)
            by[2:] -= np.tanh(theta[2:]) * (by[:2] @ self._powers)
            return by

        return plain._replace(chain_rule=chain_rule)

    @property
    def _powers(self) -> np.ndarray:
        """At a short distance h, a difference has a variance that goes as sd^2 (h / l)^(2 nu), or
        as the square of h / l if the field is differentiable."""
        return np.array([1, 1 / min(self.process.smoothness, 1)])
