"""Nested tuples of arrays whose first axis runs over the regions."""

from collections.abc import Callable
from operator import setitem
from typing import Any

import numpy as np

_RUN = 500  # regions whose matrices stay in the cache; all of a surface at once takes 40% longer


def runs(regions: int) -> list[slice]:
    """All the regions, a few at a time."""
    return [slice(first, first + _RUN) for first in range(0, regions, _RUN)]


def mapped(function: Callable[..., Any], *nested: Any) -> Any:
    """The same tuples, of the function of the arrays that lie at each place in them."""
    if isinstance(nested[0], np.ndarray):
        return function(*nested)
    return type(nested[0])(*(mapped(function, *parts) for parts in zip(*nested, strict=True)))


def take(nested: Any, regions: np.ndarray | slice) -> Any:
    """The part that belongs to some regions."""
    return mapped(lambda array: array[regions], nested)


def put(nested: Any, regions: np.ndarray, part: Any) -> None:
    """Overwrite what belongs to some regions."""
    mapped(lambda array, new: setitem(array, regions, new), nested, part)


def joined(parts: list[Any]) -> Any:
    """The whole, from the parts that belong to ``runs``."""
    return parts[0] if len(parts) == 1 else mapped(lambda *own: np.concatenate(own), *parts)
