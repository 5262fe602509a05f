"""Turn one column into numbers: indicators for a category, a basis for a number."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from normfield._design._columns import numbers, spelt
from normfield._design._formula import Factor
from normfield._errors import InputError, listing


@dataclass(frozen=True)
class Encoder:
    """A factor, with what it learnt from the fitted data.

    Attributes:
        levels: The categories that have an indicator, after the ``baseline`` ones.
        knots: A spline's knots, or a polynomial's range.
        heights: The value of each of a bend's columns at each knot, flattened.
    """

    column: str
    kind: str
    order: int = 0
    baseline: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    knots: tuple[float, ...] = ()
    heights: tuple[float, ...] = ()

    @classmethod
    def learn(cls, factor: Factor, values: np.ndarray, *, contrasts: bool) -> "Encoder":
        """With ``contrasts``, a category's first level gets no indicator."""
        name, kind, order = factor
        numeric = values.dtype != object
        if kind == "C" or not (kind or numeric):
            levels = tuple(np.unique(spelt(values)).tolist())
            if len(levels) < 2:
                raise _constant(name, levels[0])
            skipped = int(contrasts)
            return cls(name, "C", baseline=levels[:skipped], levels=levels[skipped:])
        x = numbers(values, name)
        if x.min() == x.max():
            raise _constant(name, f"{x[0]:g}")
        if kind == "bend":
            return cls(name, kind, order, (), (), *_bend(name, x, order))
        count = {"bs": order - 1, "cr": order + 1, "poly": 2}.get(kind, 0)
        knots = np.quantile(x, np.linspace(0, 1, count)) if count else np.empty(0)
        if (np.diff(knots) <= 0).any():
            raise InputError(
                f"'{name}' has too few distinct values for {kind}({name}, df={order}). Lower df."
            )
        return cls(name, kind, order, knots=tuple(knots.tolist()))

    @property
    def names(self) -> list[str]:
        """One name for each column of ``encode``."""
        if self.kind == "C":
            return [f"{self.column}[{level}]" for level in self.levels]
        if self.kind in ("bs", "cr", "bend", "poly"):
            return [f"{self.kind}({self.column})[{k + 1}]" for k in range(self.order)]
        if self.kind == "I":
            return [f"{self.column}^{self.order}"]
        return [f"{self.kind}({self.column})" if self.kind else self.column]

    def encode(self, values: np.ndarray) -> np.ndarray:
        """(rows, len(names)) The factor's columns."""
        if self.kind == "C":
            position = positions(spelt(values), self.baseline + self.levels, self.column)
            return (position[:, None] - len(self.baseline) == np.arange(len(self.levels))) * 1.0
        x = numbers(values, self.column)
        match self.kind:
            case "":
                return x[:, None]
            case "I":
                return x[:, None] ** self.order
            case "poly":
                unit = 2 * (x - self.knots[0]) / (self.knots[1] - self.knots[0]) - 1
                return np.polynomial.legendre.legvander(unit, self.order)[:, 1:]
            case "bs" | "cr" | "bend":
                return self._spline(x)
            case "log" | "sqrt":
                return self._root_or_log(x)[:, None]
        raise InputError(f"The model file names an unknown transform, '{self.kind}'. Fit it again.")

    def _root_or_log(self, x: np.ndarray) -> np.ndarray:
        outside = x <= 0 if self.kind == "log" else x < 0
        if outside.any():
            raise InputError(
                f"Cannot take {self.kind}({self.column}): the column holds {x[outside][0]:g}. "
                "Correct the value or drop the transform."
            )
        return np.log(x) if self.kind == "log" else np.sqrt(x)

    def _spline(self, x: np.ndarray) -> np.ndarray:
        """A cubic spline basis, continued in a straight line beyond the fitted range."""
        inside = np.clip(x, self.knots[0], self.knots[-1])
        return self._basis(inside) + (x - inside)[:, None] * self._basis(inside, 1)

    @cached_property
    def _basis(self) -> Callable[..., np.ndarray]:
        from scipy.interpolate import BSpline, CubicSpline

        identity = np.eye(self.order + 1)[:, 1:]
        if self.kind == "bs":
            return BSpline(np.pad(self.knots, 3, mode="edge"), identity, 3)
        heights = np.reshape(self.heights, (-1, self.order)) if self.heights else identity
        return CubicSpline(self.knots, heights, bc_type="natural")


def _bend(name: str, x: np.ndarray, order: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The knots and heights of a natural spline with no straight line in it.

    Its columns are uncorrelated with x and each other, and run from smooth to rough (Demmler and
    Reinsch). Knots lie halfway between quantiles and even steps, as ages often bunch.
    """
    from scipy.interpolate import CubicSpline
    from scipy.linalg import eigh

    steps = np.linspace(0, 1, order + 2)
    low, high = np.quantile(x, [0.01, 0.99])
    knots = (np.quantile(x, 0.01 + 0.98 * steps) + low + (high - low) * steps) / 2
    if high > low:
        spline = CubicSpline(knots, np.eye(order + 2), bc_type="natural")
        inside = np.clip(x, low, high)
        basis = spline(inside) + (x - inside)[:, None] * spline(inside, 1)
        if np.linalg.matrix_rank(basis.T @ basis / len(x), 1e-9) == order + 2:
            curvature = spline(np.linspace(low, high, 200), 2)
            heights = eigh(curvature.T @ curvature, basis.T @ basis)[1][:, 2:]
            heights = heights * np.sign(heights[0]) * np.sqrt(len(x))
            return tuple(knots.tolist()), tuple(heights.ravel().tolist())
    raise InputError(
        f"'{name}' has too few distinct values for bend({name}, df={order}). Lower df."
    )


def positions(given: np.ndarray, levels: tuple[str, ...], column: str) -> np.ndarray:
    """Each value's position among the fitted levels. An unseen level is refused."""
    known = {level.casefold(): k for k, level in enumerate(levels)}
    known |= {level: k for k, level in enumerate(levels)}
    seen, inverse = np.unique(given, return_inverse=True)
    places = np.array([known.get(v, known.get(v.casefold(), -1)) for v in seen], dtype=int)
    if (places < 0).any():
        raise InputError(
            f"Column '{column}' holds {listing(seen[places < 0])}, but the model was fitted on "
            f"{listing(levels, most=12)}. Recode the column as in the fit."
        )
    return places[inverse]


def _constant(name: str, value: str) -> InputError:
    return InputError(
        f"Column '{name}' is '{value}' in every fitted row, so its effect cannot be learnt. "
        "Remove it from the formula."
    )
