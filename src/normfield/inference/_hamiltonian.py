"""Hamiltonian moves for use inside a Gibbs sampler, on NumPy with the caller's gradients.

The position has a dense head, which takes leapfrog steps under a given precision, and a tail
that is close to standard normal. The tail's Gaussian motion is followed exactly (split
Hamiltonian Monte Carlo; Shahbaba et al. 2014), so its length hardly limits the step size.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

DURATION = (1.0, 2.1)
"""Around a quarter of a Gaussian orbit, after which a draw is independent of the last."""
MOST_STEPS = 32
DIVERGENT = 1000.0
"""An energy error above this marks a divergence."""
LONGEST_LEAP = 5.0
"""While tuning, a chain that slides down from a poor start may not be flung further."""
LEAST_CURVATURE = 0.5
"""Heads are on log scales, where no direction with a proper prior is much flatter than this."""


class Point(Protocol):
    """A position, with the log density and its gradient there."""

    @property
    def position(self) -> np.ndarray: ...
    @property
    def log_density(self) -> float: ...
    @property
    def gradient(self) -> np.ndarray: ...


P = TypeVar("P", bound=Point)


@dataclass
class Hamiltonian:
    """A transition, its tuning, and a tally of how it has fared since tuning stopped.

    Attributes:
        stretch: How much longer than usual the longest trajectories are.
        acceptance: The rate that tuning aims at.
    """

    stretch: float = 1.0
    acceptance: float = 0.8
    step: float = 0.3
    divergences: int = 0
    tunings: int = 0

    def move(
        self,
        evaluate: Callable[[np.ndarray], P],
        start: P,
        precision: np.ndarray,
        rng: np.random.Generator,
        tune: bool,
    ) -> P:
        """One transition. ``precision`` (head, head) must not depend on the position."""
        duration = rng.uniform(DURATION[0], DURATION[1] * self.stretch)
        step = self.step * rng.uniform(0.8, 1.1)
        steps = min(round(duration / step), MOST_STEPS)
        momentum = rng.standard_normal(len(start.position))
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                end, error = _trajectory(evaluate, start, momentum, _root(precision), step, steps)
        except (FloatingPointError, np.linalg.LinAlgError):
            end, error = start, np.inf
        if tune and np.abs(end.position - start.position)[: len(precision)].max() > LONGEST_LEAP:
            error = np.inf
        acceptance = float(np.exp(-max(error, 0.0)))
        if tune:
            self.tunings += 1
            gain = 2 / (self.tunings + 4) ** 0.6
            self.step = min(self.step * float(np.exp(gain * (acceptance - self.acceptance))), 0.8)
        else:
            self.divergences += int(error > DIVERGENT)
        return end if rng.random() < acceptance else start


def curvature(evaluate: Callable[[np.ndarray], P], at: P, rows: int, columns: int) -> np.ndarray:
    """The leading (rows, columns) block of minus the Hessian, by differences of gradients."""
    nudge = 1e-4
    block = np.empty((rows, columns))
    for column in range(columns):
        position = at.position.copy()
        position[column] += nudge
        block[:, column] = (at.gradient - evaluate(position).gradient)[:rows] / nudge
    return block


def _root(precision: np.ndarray) -> np.ndarray:
    """R with R R' the inverse of ``precision``, after that is made safely positive definite."""
    values, vectors = np.linalg.eigh((precision + precision.T) / 2)
    return vectors / np.sqrt(np.maximum(np.abs(values), LEAST_CURVATURE))


def _trajectory(
    evaluate: Callable[[np.ndarray], P],
    start: P,
    momentum: np.ndarray,
    root: np.ndarray,
    step: float,
    steps: int,
) -> tuple[P, float]:
    """The end of a trajectory, and its error in energy."""
    head = len(root)
    cos, sin = np.cos(step), np.sin(step)

    def kick(at: P) -> np.ndarray:
        tail = at.gradient[head:] + at.position[head:]
        return step / 2 * np.concatenate([at.gradient[:head] @ root, tail])

    energy = momentum @ momentum / 2 - start.log_density
    point, error = start, 0.0
    for _ in range(steps):
        momentum = momentum + kick(point)
        x, v = point.position[head:], momentum[head:]
        moved = point.position[:head] + step * root @ momentum[:head]
        point = evaluate(np.concatenate([moved, cos * x + sin * v]))
        momentum = np.concatenate([momentum[:head], cos * v - sin * x]) + kick(point)
        error = momentum @ momentum / 2 - point.log_density - energy
        if not error <= DIVERGENT:
            return start, np.inf
    return point, float(error)
