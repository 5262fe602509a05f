"""Hamiltonian moves for use inside a Gibbs sampler, on NumPy with the caller's gradients.

A position has a *head*, a few hyperparameters with a dense mass matrix, and a *tail*, many values
that are close to standard normal. Four devices make the most of each gradient.

- The tail's Gaussian motion is followed exactly, and only the rest of the force is integrated
  numerically (split Hamiltonian Monte Carlo; Shahbaba et al. 2014).
- A step has two stages, weighted to minimise the leading error (McLachlan 1995).
- Between steps, part of the tail's momentum is redrawn (Metropolis adjusted Langevin trajectories;
  Riou-Durand and Vogrinc 2022). Without this each value of the tail would keep its energy, and
  a hyperparameter that depends on those energies would gain nothing from a long trajectory.
- A long trajectory is accepted leg by leg. The head keeps its momentum, which a rejection reverses
  (Horowitz 1991). All legs draw on one allowance for the error in energy, which makes reversals
  come together (Neal 2020, arXiv:2001.11950).
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import Protocol, TypeVar

import numpy as np

QUARTER_ORBIT = np.pi / 2
"""After a trajectory of this duration, a standard normal value is independent of its start."""
OUTER_WEIGHT = 0.1932
"""The share of a step's force that acts at each of its ends. The rest acts in its middle."""
FRICTION = 1.0
"""The rate at which the tail's momentum is forgotten. At 1, its energy is forgotten fastest."""
LONGEST_STEP = 2.0
LONGEST_LEG = 3.0
MOST_STEPS = 20
"""In one leg."""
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
        duration: The mean length of a trajectory, in time. Each is from half to 1.5 times as long.
        acceptance: The rate that tuning aims at.
        step: The mean length of a step, which takes two gradients.
        divergences: How many legs have diverged, other than while tuning.
        tunings: How many legs have tuned the step.
    """

    duration: float = QUARTER_ORBIT
    acceptance: float = 0.8
    step: float = 0.6
    divergences: int = 0
    tunings: int = 0

    def move(
        self,
        evaluate: Callable[[np.ndarray], P],
        start: P,
        mass: np.ndarray,
        rng: np.random.Generator,
        tune: bool,
        between: Callable[[P], P] | None = None,
    ) -> P:
        """One transition, which returns ``start`` if nothing is accepted.

        Args:
            evaluate: The target at a position.
            start: The current point.
            mass: (head, head) Close to minus the head's Hessian, and not a function of ``start``.
            rng: The source of randomness.
            tune: Whether to adjust the step. Such a move does not keep the target.
            between: Another transition that keeps the target, to be made between legs.
        """
        root, point = _root(mass), start
        momentum, allowance = rng.standard_normal(len(root)), rng.exponential()
        duration = self.duration * rng.uniform(0.5, 1.5)
        legs = ceil(self.duration / LONGEST_LEG)
        for leg in range(legs):
            if leg and between:
                point = between(point)
            step = self.step * rng.uniform(0.85, 1.1)
            steps = int(np.clip(round(duration / legs / step), 1, MOST_STEPS))
            try:
                with np.errstate(over="raise", invalid="raise", divide="raise"):
                    end, onward, error = _leg(evaluate, point, momentum, root, step, steps, rng)
            except (FloatingPointError, np.linalg.LinAlgError):
                end, onward, error = point, momentum, np.inf
            if tune:
                if np.abs(end.position - point.position)[: len(root)].max() > LONGEST_LEAP:
                    error = np.inf
                self._tune(error)
            else:
                self.divergences += int(error > DIVERGENT)
            if error < allowance:
                point, momentum, allowance = end, onward, allowance - error
            else:
                momentum = -momentum
        return point

    def _tune(self, error: float) -> None:
        self.tunings += 1
        gain = 1.5 / (self.tunings + 4) ** 0.6
        change = float(np.exp(gain * (np.exp(-max(error, 0.0)) - self.acceptance)))
        self.step = min(self.step * change, LONGEST_STEP)


def curvature(evaluate: Callable[[np.ndarray], P], at: P) -> np.ndarray:
    """Minus the Hessian of the log density at a point, by differences of gradients."""
    nudge = 1e-4
    nudged = at.position + nudge * np.eye(len(at.position))
    return np.array([at.gradient - evaluate(position).gradient for position in nudged]) / nudge


def _root(mass: np.ndarray) -> np.ndarray:
    """R with R R' the inverse of ``mass``, after that is made safely positive definite."""
    values, vectors = np.linalg.eigh((mass + mass.T) / 2)
    return vectors / np.sqrt(np.maximum(np.abs(values), LEAST_CURVATURE))


def _leg(
    evaluate: Callable[[np.ndarray], P],
    start: P,
    of_head: np.ndarray,
    root: np.ndarray,
    step: float,
    steps: int,
    rng: np.random.Generator,
) -> tuple[P, np.ndarray, float]:
    """The end of a leg, the head's momentum there, and the sum of the steps' errors in energy."""
    head = len(root)
    cos, sin, kept = np.cos(step / 2), np.sin(step / 2), np.exp(-FRICTION * step)

    def impulse(at: P) -> np.ndarray:
        tail = at.gradient[head:] + at.position[head:]
        return step * np.concatenate([at.gradient[:head] @ root, tail])

    momentum = np.concatenate([of_head, rng.standard_normal(len(start.position) - head)])
    point, error = start, 0.0
    for _ in range(steps):
        error -= float(momentum @ momentum) / 2 - point.log_density
        momentum += OUTER_WEIGHT * impulse(point)
        for weight in (1 - 2 * OUTER_WEIGHT, OUTER_WEIGHT):
            x, v = point.position[head:], momentum[head:]
            moved = point.position[:head] + step / 2 * root @ momentum[:head]
            point = evaluate(np.concatenate([moved, cos * x + sin * v]))
            momentum[head:] = cos * v - sin * x
            momentum += weight * impulse(point)
        error += float(momentum @ momentum) / 2 - point.log_density
        if not error <= DIVERGENT:
            return start, of_head, np.inf
        fresh = rng.standard_normal(len(momentum) - head)
        momentum[head:] = kept * momentum[head:] + np.sqrt(1 - kept**2) * fresh
    return point, momentum[:head], error
