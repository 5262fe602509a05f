"""The log posterior density of a position in NumPy, so that a fit has nothing to compile.

The solver gives the likelihood's exact gradient by K, N and the terms. The step from a position
to those is cheap and smooth, so central differences carry the gradient back through it, and a new
part needs no derivative of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from normfield._errors import InputError
from normfield.inference import Mode, find_mode
from normfield.models.normative._data import Data
from normfield.models.normative._equation import Equation
from normfield.models.normative.solvers import Basis, Point, Regression, Strata, Terms, diagonalise

_STEP = 1e-5
_CELLS = 400_000  # of the largest array in one pass
_LEAST_NOISE = 1e-11  # as a share of the data's variance; rounding leaves nearly as much


@dataclass(frozen=True, eq=False)
class Density:
    """A model on complete data, with b, u and the coefficients integrated out.

    Attributes:
        blocks: (blocks, size) The likelihood is the product of the marginal likelihoods of these
            sets of regions. It is exact with ``equation.whole``.
    """

    equation: Equation
    data: Data
    blocks: np.ndarray

    @cached_property
    def _whole_strata(self) -> Strata:
        return Strata.of(self.data)

    @cached_property
    def strata(self) -> Strata:
        """The sufficient statistics of each block."""
        return self._whole_strata.within(self.blocks)

    def values(self, positions: np.ndarray) -> np.ndarray:
        """(count,) The log density at (count, dimension) positions; NaN beyond floating point."""
        return self._in_passes(self._values, positions, 1)[:, 0]

    def gradients(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density, and its (count, dimension) gradient."""
        both = self._in_passes(self._gradients, positions, 1 + positions.shape[1])
        return both[:, 0], both[:, 1:]

    def mode(self, start: np.ndarray | None = None) -> Mode:
        """The posterior mode, sought from ``start`` if that is given."""
        equation, y = self.equation, self.data.y
        start = equation.start(self.data) if start is None else start
        least = np.log(_LEAST_NOISE * np.vdot(y, y) / y.size) / 2
        local = sum(part.local for part in equation.parts)
        mode = find_mode(self.gradients, start, local) if start[0] > least else None
        if mode is None or mode.position[0] < least:
            raise InputError(
                "The measurements show no noise: they repeat within subjects, or follow exactly "
                "from the covariates or from each other. Check for copied rows and derived columns."
            )
        return mode

    def points(self, positions: np.ndarray) -> list[Point]:
        """The coefficients' exact posterior at each of (count, dimension) positions."""
        points, strata = [], self._whole_strata
        for some in _passes(positions, strata, 1):
            p = self.equation.parameters(some)
            regression = self._regression(p, strata, self.equation.whole)
            beta, covariance = regression.posterior()
            for k in range(len(some)):
                basis = Basis(*(array[k, 0] for array in regression.basis))
                own = {name: values[k] for name, values in p.items()}
                points.append(self.equation.point(own, beta[k, 0], covariance[k, 0], basis))
        return points

    def _regression(self, p: dict, strata: Strata, blocks: np.ndarray) -> Regression:
        basis = diagonalise(*self.equation.covariances(p, blocks))
        return Regression(basis, strata, self.equation.terms(p, strata))

    def _values(self, positions: np.ndarray) -> np.ndarray:
        p = self.equation.parameters(positions)
        log_likelihood = self._regression(p, self.strata, self.blocks).log_likelihood.sum(axis=1)
        return (self.equation.log_prior(positions, p) + log_likelihood)[:, None]

    def _gradients(self, positions: np.ndarray) -> np.ndarray:
        """(count, 1 + dimension) The value, and then the gradient."""
        equation, size = self.equation, positions.shape[1]
        # Along the first axis: the positions, and then each coordinate moved up and moved down.
        steps = np.zeros((1 + 2 * size, size))
        steps[1::2], steps[2::2] = _STEP * np.eye(size), -_STEP * np.eye(size)
        moved = positions + steps[:, None]
        p = equation.parameters(moved)
        prior, terms = equation.log_prior(moved, p), equation.terms(p, self.strata)
        # Only the fields' coordinates, which come first, move K and N.
        few = sum(sum(f.coordinates.values()) for f in (*equation.noise, *equation.lasting))
        matrices = equation.covariances({n: v[: 1 + 2 * few] for n, v in p.items()}, self.blocks)
        basis = diagonalise(matrices[0][0], matrices[1][0])
        regression = Regression(basis, self.strata, Terms(*(column[0] for column in terms)))
        *by_matrices, by_terms = regression.gradient()

        rise = prior[1::2] - prior[2::2]
        for matrix, slope in zip(matrices, by_matrices, strict=True):
            rise[:few] += np.einsum("dnbrs,nbrs->dn", matrix[1::2] - matrix[2::2], slope)
        columns = np.array(terms)
        rise += np.einsum("cdnbt,cnbt->dn", columns[:, 1::2] - columns[:, 2::2], np.array(by_terms))
        value = prior[0] + regression.log_likelihood.sum(axis=1)
        return np.column_stack([value, rise.T / (2 * _STEP)])

    @np.errstate(all="ignore")
    def _in_passes(
        self, function: Callable[[np.ndarray], np.ndarray], positions: np.ndarray, width: int
    ) -> np.ndarray:
        def guarded(some: np.ndarray) -> np.ndarray:
            try:
                return function(some)
            except np.linalg.LinAlgError:
                if len(some) == 1:
                    return np.full((1, width), np.nan)
                return np.vstack([guarded(one[None]) for one in some])

        return np.vstack([guarded(some) for some in _passes(positions, self.strata, width)])


def _passes(positions: np.ndarray, strata: Strata, copies: int) -> list[np.ndarray]:
    """The positions in groups that are small enough to stay in cache."""
    blocks, count, width, size = strata.xy.shape
    step = _CELLS // (blocks * size * max((count + 2 * copies) * size, width**2)) + 1
    return [positions[first : first + step] for first in range(0, len(positions), step)]
