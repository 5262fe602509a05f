"""What both ways of averaging over posterior points need."""

import numpy as np

from normfield.models.normative._covariance import Car, map_covariance
from normfield.models.normative._point import Point

Pair = tuple[np.ndarray, np.ndarray]


class Mixture:
    """The mean and variance, over the points, of each of several arrays."""

    def __init__(self) -> None:
        self._count = 0
        self._first: tuple[np.ndarray, ...] = ()
        self._sums: list[Pair] = []

    def add(self, *arrays: np.ndarray) -> None:
        """Take one point's arrays."""
        self._count += 1
        if not self._first:
            self._first = arrays
            self._sums = [(np.zeros(a.shape), np.zeros(a.shape)) for a in arrays]
            return
        for array, first, (total, squares) in zip(arrays, self._first, self._sums, strict=True):
            gap = array - first
            total += gap
            gap *= gap
            squares += gap

    def moments(self) -> list[Pair]:
        """Each array's mean and variance."""
        found = []
        for first, (total, squares) in zip(self._first, self._sums, strict=True):
            if self._count == 1:
                found.append((first, squares))
            else:
                shift = total * (1 / self._count)
                found.append((first + shift, squares * (1 / self._count) - shift * shift))
        return found


def map_loading(point: Point, car: Car) -> Pair | None:
    """The map's covariance with the components, and its prior variance; None without a map."""
    if "tau_u" not in point.parameters:
        return None
    field = map_covariance(point.parameters, car)
    return point.basis.forward.T @ field, np.diag(field)
