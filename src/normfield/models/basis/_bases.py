"""Build the basis that the settings name, and check that it fits the mask."""

import re
from dataclasses import dataclass, replace

import numpy as np

from normfield._errors import InputError, listing
from normfield._messages import Progress, silent
from normfield.models.basis._bisquare import bisquare, default_radii, tile
from normfield.models.basis._membership import memberships
from normfield.models.basis._networks import (
    group_components,
    independent_maps,
    signal_space,
    unfolded,
)
from normfield.models.basis._settings import Settings
from normfield.models.basis._smooth import smoothed
from normfield.space import Space

_MOST_FUNCTIONS = 5000
_MOST_CELLS = 5e8  # 4 GB.
_TILED = 0.01  # Maps that give a constant to this relative error need no other.


@dataclass(frozen=True)
class Basis:
    """Spatial functions, each scaled to a peak of 1.

    Attributes:
        phi: (locations, functions).
        names: (functions,) Valid in a formula and as a column's name.
        level: (functions,) The bisquare radius or ICA order; 1 for given maps, 0 for the constant.
    """

    phi: np.ndarray
    names: np.ndarray
    level: np.ndarray
    notes: tuple[str, ...] = ()

    def take(self, functions: np.ndarray) -> "Basis":
        """Some of the functions."""
        return Basis(
            self.phi[:, functions], self.names[functions], self.level[functions], self.notes
        )


def build(
    space: Space, settings: Settings, rng: np.random.Generator, progress: Progress = silent
) -> Basis:
    """The smoothed and scaled basis, without the functions that miss the mask.

    Args:
        space: The locations. Bisquares and smoothing need their coordinates.
        settings: The kind of basis, and its sources.
        rng: Draws the starts of ICA.
        progress: Is told of each ICA order.

    Example:
        >>> line = Space(tuple("abcde"), coords=np.arange(5.0)[:, None])
        >>> build(line, Settings(radii=(3,)), np.random.default_rng(0)).names.tolist()
        ['bisquare1_1', 'bisquare1_2', 'bisquare1_3', 'bisquare0_0']
    """
    if settings.kind == "bisquare":
        basis = _bisquares(_coords(space, "The bisquare basis"), settings.radii)
    elif settings.maps is not None:
        basis = _from_maps(_checked_maps(settings.maps, space, "the option maps"), settings.kind)
    else:
        basis = _networks(space, settings, rng, progress)
    basis = _within_mask(basis, settings.kind)
    phi = basis.phi
    if settings.smooth:
        _coords(space, "Smoothing")
        phi = smoothed(phi, space, settings.smooth)
    notes = basis.notes
    if bare := np.count_nonzero(~phi.any(axis=1)):
        notes += (f"No basis function reaches {bare} of the mask's {len(phi)} locations.",)
    basis = replace(basis, phi=phi / np.abs(phi).max(axis=0), notes=notes)
    return _with_constant(basis) if _wants_constant(basis.phi, settings) else basis


def _wants_constant(phi: np.ndarray, settings: Settings) -> bool:
    """Parts that tile the mask carry the level already; a constant would blur their weights."""
    if settings.constant is not None:
        return settings.constant
    if settings.maps is None or 0 < settings.keep < phi.shape[1]:
        return True
    nearest = phi @ np.linalg.lstsq(phi, np.ones(len(phi)))[0]
    return bool(np.sqrt(np.mean((nearest - 1) ** 2)) > _TILED)


def _with_constant(basis: Basis) -> Basis:
    """The constant is number 0, so that a reader of the weights takes it for one of the family."""
    name = re.sub(r"\d+", "0", basis.names[0])
    phi = np.column_stack([basis.phi, np.ones(len(basis.phi))])
    return Basis(phi, np.append(basis.names, name), np.append(basis.level, 0), basis.notes)


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}_{number:0{len(str(count))}d}" for number in range(1, count + 1)]


def _coords(space: Space, purpose: str) -> np.ndarray:
    if space.coords is None or not np.ptp(space.coords, axis=0).any():
        raise InputError(
            f"{purpose} needs the locations' coordinates. Give --images with volumes, or --coords."
        )
    return space.coords


def _check_size(functions: int, locations: int, remedy: str) -> None:
    if functions > _MOST_FUNCTIONS or functions * locations > _MOST_CELLS:
        raise InputError(
            f"A basis of {functions} functions on {locations} locations is too large to fit. "
            f"Use a smaller mask, or {remedy}."
        )


def _checked_maps(maps: np.ndarray, space: Space, source: str) -> np.ndarray:
    maps = np.asarray(maps, dtype=float)
    if maps.ndim != 2 or len(maps) != len(space) or maps.size == 0:
        raise InputError(
            f"The shape of {source} is {maps.shape}, which does not fit the mask's {len(space)} "
            "locations. Give one row a location and one column a map."
        )
    return maps


def _bisquares(coords: np.ndarray, radii: tuple[float, ...]) -> Basis:
    grids = {r: tile(coords, r) for r in sorted(radii or default_radii(coords), reverse=True)}
    counts = [len(centres) for centres in grids.values()]
    _check_size(sum(counts), len(coords), "larger --option radii")
    names = [n for i, count in enumerate(counts, 1) for n in _numbered(f"bisquare{i}", count)]
    phi = np.hstack([bisquare(coords, centres, radius) for radius, centres in grids.items()])
    return Basis(phi, np.array(names), np.repeat(list(grids), counts))


def _from_maps(maps: np.ndarray, kind: str) -> Basis:
    notes: tuple[str, ...] = ()
    if gaps := np.count_nonzero(~np.isfinite(maps)):
        notes = (f"{gaps} missing values in the option maps were read as 0.",)
        maps = np.where(np.isfinite(maps), maps, 0.0)
    names = _numbered("atlas" if kind == "atlas" else "map", maps.shape[1])
    if kind == "atlas" and maps.min() < 0:
        raise InputError(
            "The option maps has negative values, so it holds no atlas probabilities. "
            "For signed maps give --option basis=maps."
        )
    if kind == "atlas" and maps.shape[1] == 1 and maps.any() and (maps == maps.round()).all():
        labels = np.unique(maps[maps > 0]).astype(int)
        _check_size(len(labels), len(maps), "an atlas with fewer labels")
        maps, names = (maps == labels).astype(float), [f"atlas_{label}" for label in labels]
    _check_size(len(names), len(maps), "fewer maps")
    return Basis(maps, np.array(names), np.ones(len(names)), notes)


def _networks(
    space: Space, settings: Settings, rng: np.random.Generator, progress: Progress
) -> Basis:
    kind = settings.kind
    orders = range(2 if kind == "icp" else settings.order, settings.order + 1)
    _check_size(sum(orders), len(space), "a lower --option order")
    runs = (_checked_series(run, space, number) for number, run in enumerate(settings.series, 1))
    components = group_components(map(unfolded, runs) if kind == "icp" else runs, settings.order)
    parts, unconverged = [], []
    for done, order in enumerate(orders, 1):
        maps, converged = independent_maps(
            signal_space(components, order), settings.ica_iterations, rng
        )
        parts.append(memberships(maps))
        unconverged += [] if converged else [order]
        progress(kind.upper(), done, len(orders))
    notes: tuple[str, ...] = ()
    if unconverged:
        notes = (
            f"ICA had not settled after {settings.ica_iterations} iterations at order "
            f"{listing(unconverged)}, as happens when the sources at an order are not distinct. "
            "The maps are a valid basis, but another seed will give others.",
        )
    names = [n for d in orders for n in _numbered(f"icp{d}" if kind == "icp" else kind, d)]
    return Basis(np.hstack(parts), np.array(names), np.repeat(orders, orders).astype(float), notes)


def _checked_series(series: np.ndarray, space: Space, number: int) -> np.ndarray:
    series = _checked_maps(series, space, f"series {number}")
    if series.shape[1] < 3 or not (np.ptp(series, axis=1) > 0).any():
        raise InputError(
            f"Series {number} ({series.shape[1]} volumes) does not vary over time within the "
            "mask. Give 4-D series of at least 3 volumes that cover the mask."
        )
    return series


def _within_mask(basis: Basis, kind: str) -> Basis:
    inside = basis.phi.any(axis=0)
    if inside.all():
        return basis
    if not inside.any():
        raise InputError(
            f"The {kind} basis does not fit the mask: every function is zero within it. "
            "Register the maps to the images, or change the mask."
        )
    note = f"Left out, as zero throughout the mask: {listing(basis.names[~inside])}."
    return replace(basis.take(np.flatnonzero(inside)), notes=(*basis.notes, note))
