"""From data to draws of the scales, and to the points that scores average over."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from normfield.inference._engine import (
    Mode,
    Sample,
    Target,
    by_importance,
    by_nuts,
    representatives,
)
from normfield.inference._laplace import covariance_root, maximise
from normfield.models._contract import Request
from normfield.models.normative._blocks import blocks
from normfield.models.normative._encoding import Data
from normfield.models.normative._impute import impute, roughly_filled, sweeps
from normfield.models.normative._mode import find_mode, target_of
from normfield.models.normative._point import Point, basis_at
from normfield.models.normative._regression import solve
from normfield.models.normative._settings import Settings
from normfield.models.normative._strata import Strata, compress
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

    structure: Structure
    constants: Constants
    request: Request
    settings: Settings
    rng: np.random.Generator

    def run(self, data: Data) -> Posterior:
        """Fit."""
        complete = not np.isnan(data.y).any()
        strata = compress(data if complete else roughly_filled(data), self.structure.levels)
        mode, target = self._climb(strata)
        if not complete:
            strata, mode, target = self._settle(data, strata, mode)
        draws, diagnostics = self._sample(target, mode)
        if not complete:
            shifts, beta_shifts = self._imputation_shifts(data, strata, mode)
            draws = draws + shifts[self.rng.permutation(draws[..., 0].size) % len(shifts)].reshape(
                draws.shape
            )
            diagnostics["imputations"] = len(shifts)
        flat = draws.reshape(-1, self.structure.size)
        bulk = max(len(data.counts), 3 * self.structure.regions)
        count = self.settings.points or (32, 8, 4)[np.searchsorted([1e3, 1e4], bulk)]
        positions = [flat.mean(axis=0), *representatives(flat, count)]
        points = [self._point(position, strata) for position in positions]
        if not complete:
            points = _shifted(points, beta_shifts)
        spreads = zip(self.structure.region_scales, self.constants.spread.tolist(), strict=True)
        diagnostics |= {f"{name}_spread": spread for name, spread in spreads}
        return Posterior(
            self.structure.parameters(draws, self.constants), tuple(points), diagnostics
        )

    def _climb(self, strata: Strata, near: Mode | None = None) -> tuple[Mode, Target]:
        mode, target, self.constants = find_mode(self.structure, strata, self.constants, near)
        return mode, target

    def _point(self, position: np.ndarray, strata: Strata) -> Point:
        p = self.structure.parameters(position, self.constants)
        basis = basis_at(p, self.constants.car)
        fit = solve(basis, self.structure.rows(strata, p, self.constants))
        return Point(p, basis, fit.mean.T @ basis.back, fit.covariance)

    def _sample(self, target: Target, mode: Mode) -> Sample:
        settings, notes = self.settings, []
        if self.request.inference == "auto":
            size = (
                settings.proposals
                or (2048, 256, 128)[np.searchsorted([50, 200], self.structure.regions)]
            )
            self.request.progress("Importance sampling", 0, 1)
            sample = by_importance(target, mode, self.rng, size)
            self.request.progress("Importance sampling", 1, 1)
            if sample.diagnostics["converged"]:
                return sample._replace(diagnostics=sample.diagnostics | {"notes": []})
            notes.append("The fast engine failed its own check, so NUTS was run instead.")
        sample = by_nuts(
            target,
            mode,
            self.rng,
            partial(self.request.progress, "NUTS"),
            chains=settings.chains,
            warmup=settings.warmup,
            draws=settings.draws,
            target_accept=settings.target_accept,
        )
        if not sample.diagnostics["converged"]:
            notes.append(
                "NUTS has not converged (R-hat {rhat:.3f}, bulk ESS {ess_bulk:.0f}, {divergences} "
                "divergences). Raise the options draws and target_accept.".format(
                    **sample.diagnostics
                )
            )
        return sample._replace(diagnostics=sample.diagnostics | {"notes": notes})

    def _completed(self, data: Data, position: np.ndarray, strata: Strata) -> Strata:
        gappy = [block for block in blocks(data) if block.real.size]
        completed = impute(self._point(position, strata), data, gappy, self.rng)
        return compress(completed, self.structure.levels)

    def _settle(self, data: Data, strata: Strata, mode: Mode) -> tuple[Strata, Mode, Target]:
        """Stochastic EM, until the rough start is forgotten."""
        count, root = sweeps(data)[0], covariance_root(mode.precision)
        for done in range(count):
            strata = self._completed(data, mode.position, strata)
            climbed = target_of(self.structure, strata, self.constants).value_and_gradient
            mode = mode._replace(position=maximise(climbed, mode.position, root))
            self.request.progress("Settling missing cells", done + 1, count)
        return strata, *self._climb(strata, mode)

    def _imputation_shifts(
        self, data: Data, strata: Strata, mode: Mode
    ) -> tuple[np.ndarray, np.ndarray]:
        """How each further imputation moves the scales, and the coefficients."""
        root, count = covariance_root(mode.precision), sweeps(data)[1]
        beta, position = self._point(mode.position, strata).beta, mode.position
        shifts, beta_shifts = [], []
        for done in range(count):
            jitter = root @ self.rng.standard_normal(len(position))
            strata = self._completed(data, position + jitter, strata)
            target = target_of(self.structure, strata, self.constants)
            shifts.append(root @ (root.T @ target.value_and_gradient(mode.position)[1]))
            beta_shifts.append(self._point(mode.position, strata).beta - beta)
            position = mode.position + shifts[-1]
            self.request.progress("Imputing missing cells", done + 1, count)
        return np.array(shifts), np.array(beta_shifts)


def _shifted(points: list[Point], shifts: np.ndarray) -> list[Point]:
    """Give each point of the mixture one imputation's coefficients, keeping the mean of all."""
    picked = shifts[np.linspace(0, len(shifts) - 1, len(points) - 1).round().astype(int)]
    moves = shifts.mean(axis=0) + np.concatenate([0 * picked[:1], picked - picked.mean(axis=0)])
    return [replace(p, beta=p.beta + move) for p, move in zip(points, moves, strict=True)]
