"""From data to draws of the scales, and to the points that scores average over."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from normfield.inference import (
    Mode,
    Sample,
    by_importance,
    covariance_root,
    maximise,
    representatives,
)
from normfield.models._contract import Request
from normfield.models.normative._blocks import blocks
from normfield.models.normative._encoding import Data
from normfield.models.normative._general import General
from normfield.models.normative._impute import impute, roughly_filled, sweeps
from normfield.models.normative._plain import Plain
from normfield.models.normative._point import Point
from normfield.models.normative._problem import Problem
from normfield.models.normative._settings import Settings
from normfield.models.normative._strata import compress, padded
from normfield.models.normative._structure import Constants, Structure


class Posterior(NamedTuple):
    """(chains, draws, ...) draws by name, and points: the posterior mean, then the mixture."""

    draws: dict[str, np.ndarray]
    points: tuple[Point, ...]
    diagnostics: dict[str, Any]


@dataclass
class Sampler:
    """One fit's inference.

    With missing cells, the engine runs on one completed data set. Further imputations each shift
    its draws by the Newton step from that set's mode to their own, which pools them.
    """

    request: Request
    settings: Settings
    rng: np.random.Generator

    def run(self, structure: Structure, constants: Constants, data: Data) -> Posterior:
        """Fit."""
        complete = not np.isnan(data.y).any()
        kind = Plain if structure.plain else General
        problem: Problem = kind(structure, constants, data if complete else roughly_filled(data))
        mode = problem.climb()
        if not complete:
            problem, mode = self._settle(data, problem, mode)
        draws, diagnostics = self._sample(problem, mode)
        if not complete:
            shifts, beta_shifts = self._imputation_shifts(data, problem, mode)
            which = self.rng.permutation(draws[..., 0].size) % len(shifts)
            draws = draws + shifts[which].reshape(draws.shape)
            diagnostics["imputations"] = len(shifts)
        flat = draws.reshape(-1, structure.size)
        bulk = max(len(data.counts), 3 * structure.regions)
        count = self.settings.points or (32, 8, 4)[np.searchsorted([1e3, 1e4], bulk)]
        points = problem.points([flat.mean(axis=0), *representatives(flat, count)])
        if not complete:
            points = _shifted(points, beta_shifts)
        spreads = zip(structure.region_scales, problem.constants.spread.tolist(), strict=True)
        diagnostics |= {f"{name}_spread": spread for name, spread in spreads}
        return Posterior(structure.parameters(draws, constants), tuple(points), diagnostics)

    def _sample(self, problem: Problem, mode: Mode) -> Sample:
        if self.request.inference != "auto":
            return self._by_nuts(problem, mode, [])
        usual = (2048, 256, 128)[np.searchsorted([50, 200], problem.structure.regions)]
        self.request.progress("Importance sampling", 0, 1)
        size = self.settings.proposals or usual
        sample = by_importance(problem.target, mode, self.rng, size, problem.structure.vanishing)
        self.request.progress("Importance sampling", 1, 1)
        if sample.diagnostics["converged"]:
            return sample._replace(diagnostics=sample.diagnostics | {"notes": []})
        note = "The fast engine failed its own check, so NUTS was run instead."
        return self._by_nuts(problem, mode, [note])

    def _by_nuts(self, problem: Problem, mode: Mode, notes: list[str]) -> Sample:
        from normfield.inference import by_nuts  # these two import JAX
        from normfield.models.normative._density import log_posterior

        sample = by_nuts(
            log_posterior(problem.structure),
            (padded(compress(problem.data, problem.structure.levels)), problem.constants),
            mode,
            self.rng,
            partial(self.request.progress, "NUTS"),
            chains=self.settings.chains,
            warmup=self.settings.warmup,
            draws=self.settings.draws,
            target_accept=self.settings.target_accept,
        )
        if not sample.diagnostics["converged"]:
            notes.append(
                "NUTS has not converged (R-hat {rhat:.3f}, bulk ESS {ess_bulk:.0f}, {divergences} "
                "divergences). Raise the options draws and target_accept.".format(
                    **sample.diagnostics
                )
            )
        return sample._replace(diagnostics=sample.diagnostics | {"notes": notes})

    def _completed(self, data: Data, problem: Problem, position: np.ndarray) -> Problem:
        gappy = [block for block in blocks(data) if block.real.size]
        return problem.on(impute(problem.points([position])[0], data, gappy, self.rng))

    def _settle(self, data: Data, problem: Problem, mode: Mode) -> tuple[Problem, Mode]:
        """Stochastic EM, until the rough start is forgotten."""
        count, root = sweeps(data)[0], covariance_root(mode.precision)
        for done in range(count):
            problem = self._completed(data, problem, mode.position)
            position = maximise(problem.target.value_and_gradient, mode.position, root)
            mode = mode._replace(position=position)
            self.request.progress("Settling missing cells", done + 1, count)
        return problem, problem.climb(mode)

    def _imputation_shifts(
        self, data: Data, problem: Problem, mode: Mode
    ) -> tuple[np.ndarray, np.ndarray]:
        """How each further imputation moves the scales, and the coefficients."""
        root, count = covariance_root(mode.precision), sweeps(data)[1]
        beta, position = problem.points([mode.position])[0].beta, mode.position
        shifts, beta_shifts = [], []
        for done in range(count):
            jitter = root @ self.rng.standard_normal(len(position))
            problem = self._completed(data, problem, position + jitter)
            shifts.append(root @ (root.T @ problem.target.value_and_gradient(mode.position)[1]))
            beta_shifts.append(problem.points([mode.position])[0].beta - beta)
            position = mode.position + shifts[-1]
            self.request.progress("Imputing missing cells", done + 1, count)
        return np.array(shifts), np.array(beta_shifts)


def _shifted(points: list[Point], shifts: np.ndarray) -> list[Point]:
    """Give each point of the mixture one imputation's coefficients, keeping the mean of all."""
    picked = shifts[np.linspace(0, len(shifts) - 1, len(points) - 1).round().astype(int)]
    moves = shifts.mean(axis=0) + np.concatenate([0 * picked[:1], picked - picked.mean(axis=0)])
    return [replace(p, beta=p.beta + move) for p, move in zip(points, moves, strict=True)]
