"""From a model and its data to draws of the parameters, and to the points that scores use."""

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
from normfield.models import Request
from normfield.models.normative._data import Data
from normfield.models.normative._density import Density
from normfield.models.normative._equation import Equation
from normfield.models.normative._missing import impute, roughly_filled, sweeps
from normfield.models.normative._settings import Settings
from normfield.models.normative.solvers import Point


class Posterior(NamedTuple):
    """The posterior of one fit.

    Attributes:
        density: The model, on one completion of the data.
        positions: (chains, draws, dimension) Equally weighted draws.
        diagnostics: How the engine did, as JSON values.
        beta_shifts: (imputations, coefficients, regions) How each further imputation moves the
            coefficients; None for complete data.
    """

    density: Density
    positions: np.ndarray
    diagnostics: dict[str, Any]
    beta_shifts: np.ndarray | None = None

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """(chains, draws, ...) The draws of each named parameter."""
        return self.density.equation.parameters(self.positions)

    def points(self, count: int | None = None) -> tuple[Point, ...]:
        """The point at the mean position, and then ``count`` that stand for the posterior."""
        data, flat = self.density.data, self.positions.reshape(-1, self.positions.shape[-1])
        bulk = max(len(data.counts), 3 * data.y.shape[1])
        count = count or (32, 8, 4)[np.searchsorted([1e3, 1e4], bulk)]
        points = self.density.points(np.vstack([flat.mean(axis=0), representatives(flat, count)]))
        if (shifts := self.beta_shifts) is None:
            return tuple(points)
        # Each takes one imputation's coefficients, and together they keep the mean of all.
        picked = shifts[np.linspace(0, len(shifts) - 1, count).round().astype(int)]
        moves = shifts.mean(axis=0) + np.vstack([0 * picked[:1], picked - picked.mean(axis=0)])
        return tuple(replace(p, beta=p.beta + move) for p, move in zip(points, moves, strict=True))


@dataclass
class Sampler:
    """One fit's inference.

    With missing cells, the engine runs on one completed data set. Further imputations each shift
    its draws by the Newton step from that set's mode to their own, which pools them.
    """

    request: Request
    settings: Settings
    rng: np.random.Generator

    def run(self, equation: Equation, data: Data, blocks: np.ndarray | None = None) -> Posterior:
        """Fit an equation to data, by the exact likelihood or by that of ``blocks`` of regions."""
        blocks = equation.whole if blocks is None else blocks
        density, (discarded, kept) = Density(equation, roughly_filled(data), blocks), sweeps(data)
        mode = density.mode()
        if not kept:
            return Posterior(density, *self._sample(density, mode))
        density, mode = self._settle(data, density, mode, discarded)
        positions, diagnostics = self._sample(density, mode)
        shifts, beta_shifts = self._imputation_shifts(data, density, mode, kept)
        which = self.rng.permutation(positions[..., 0].size) % kept
        positions = positions + shifts[which].reshape(positions.shape)
        return Posterior(density, positions, diagnostics | {"imputations": kept}, beta_shifts)

    def _sample(self, density: Density, mode: Mode) -> Sample:
        if self.request.inference != "auto":
            return self._by_nuts(density, mode, [])
        equation = density.equation
        usual = (2048, 256, 128)[np.searchsorted([50, 200], equation.regions)]
        # Either lasting field may stand in for the other, so its SD may be near 0.
        log_sds = [equation.slices[sd].start for field in equation.lasting for sd in field.sds]
        self.request.progress("Importance sampling", 0, 1)
        sample = by_importance(density, mode, self.rng, self.settings.proposals or usual, log_sds)
        self.request.progress("Importance sampling", 1, 1)
        if sample.diagnostics["converged"]:
            return sample._replace(diagnostics=sample.diagnostics | {"notes": []})
        note = "The fast engine failed its own check, so NUTS was run instead."
        return self._by_nuts(density, mode, [note])

    def _by_nuts(self, density: Density, mode: Mode, notes: list[str]) -> Sample:
        from normfield.inference import by_nuts  # these two import JAX
        from normfield.models.normative._density_jax import log_posterior, traceable

        traceable(density.equation)
        sample = by_nuts(
            log_posterior,
            (density.equation, density.strata, density.blocks),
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

    def _completed(self, data: Data, density: Density, position: np.ndarray) -> Density:
        return replace(density, data=impute(density.points(position[None])[0], data, self.rng))

    def _settle(self, data: Data, density: Density, mode: Mode, count: int) -> tuple[Density, Mode]:
        """Stochastic EM, until the rough start is forgotten."""
        position, root = mode.position, covariance_root(mode.precision)
        for done in range(count):
            density = self._completed(data, density, position)
            position = maximise(density.gradients, position, root)
            self.request.progress("Settling missing cells", done + 1, count)
        return density, density.mode(position)

    def _imputation_shifts(
        self, data: Data, density: Density, mode: Mode, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """How each further imputation moves the position, and the coefficients."""
        root, centre = covariance_root(mode.precision), mode.position[None]
        beta, position = density.points(centre)[0].beta, mode.position
        shifts, beta_shifts = [], []
        for done in range(count):
            jitter = root @ self.rng.standard_normal(len(position))
            density = self._completed(data, density, position + jitter)
            shifts.append(root @ (density.gradients(centre)[1][0] @ root))
            beta_shifts.append(density.points(centre)[0].beta - beta)
            position = mode.position + shifts[-1]
            self.request.progress("Imputing missing cells", done + 1, count)
        return np.array(shifts), np.array(beta_shifts)
