"""Where each location is drawn. Matplotlib and the page's script both paint this one geometry."""

import textwrap
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from normfield.atlas import cross_sections, identify, outlines, plain_names
from normfield.report._hemispheres import View, hemisphere_views
from normfield.space import Space

WIDTH = 1000.0  # of every layout, in its own units
BACKGROUND = -1  # the owner of a shape that stands for no location
MOST_SHAPES = 12_000
_MOST_NAMED = 60  # tiles that get their name beside them
_GAP = 24.0
_SECTION_HEIGHT = 210.0
_SQUARE = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
_DISC = 0.5 * np.exp(2j * np.pi * np.arange(12) / 12).view(float).reshape(-1, 2)
_PLANES = {0: (1, 2), 1: (0, 2), 2: (0, 1)}  # the axis looked along -> the screen's axes


@dataclass(frozen=True)
class Label:
    """Text whose baseline starts at (x, y), or is centred there."""

    text: str
    x: float
    y: float
    size: float = 19.0
    centred: bool = True


@dataclass
class Layout:
    """Shapes between x = 0 and ``WIDTH``, and y = 0 and ``-height``.

    Attributes:
        shapes: The (points, 2) rings of each shape.
        owners: The position of the location that each shape stands for, or ``BACKGROUND``.
        notes: Sentences that say how to read the picture.
        seamless: Shapes are voxels, to be drawn without borders.
        licensed: Some shapes derive from FreeSurfer's atlases.
    """

    shapes: list[list[np.ndarray]] = field(default_factory=list)
    owners: list[int] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    height: float = 0.0
    seamless: bool = False
    licensed: bool = False

    def add(self, owner: int, *rings: np.ndarray) -> None:
        self.owners.append(int(owner))
        self.shapes.append(list(rings))


def locations_of(space: Space) -> pd.DataFrame:
    """``region``, and ``x, y, z`` and ``atlas`` where known."""
    coords = {} if space.coords is None else dict(zip("xyz", space.coords.T, strict=False))
    atlas = {} if space.atlas is None else {"atlas": space.atlas}
    return pd.DataFrame({"region": space.names, **coords, **atlas})


def arrange(locations: pd.DataFrame, focus: int | None = None) -> Layout:
    """Lay locations out on the brain, in slices, at their coordinates, or else as tiles.

    Args:
        locations: ``region``, and ``x, y, z`` and ``atlas`` where known.
        focus: The location that slices pass through; by default, the middle.
    """
    layout, names = Layout(), [str(name) for name in locations["region"]]
    axes = [axis for axis in "xyz" if axis in locations and locations[axis].notna().all()]
    coords = locations[axes].to_numpy(float)
    coords = coords[:, np.ptp(coords, axis=0) > 0]
    sheets = _sheets(names, locations.get("atlas")) if len(names) <= MOST_SHAPES else {}
    if sheets or not coords.size:
        for (atlas, measure, _), members in sheets.items():
            draw = _subcortex if atlas == "aseg" else _cortex
            draw(layout, atlas, members, measure if len(sheets) > 1 else "")
        layout.notes = list(dict.fromkeys(layout.notes))
        layout.licensed = bool(sheets)
        placed = set(layout.owners)
        _tiles(layout, plain_names(names), [i for i in range(len(names)) if i not in placed])
    elif coords.shape[1] == 3 and (step := _lattice_step(coords)) is not None:
        _slices(layout, coords, step, focus)
    elif coords.shape[1] == 3 and (views := hemisphere_views(names, coords, MOST_SHAPES)):
        _surfaces(layout, views)
    else:
        _points(layout, coords)
    return layout


def _sheets(names: list[str], declared: pd.Series | None) -> dict[tuple, dict[tuple, int]]:
    """(atlas, measure, copy) -> (hemisphere, structure) -> position, for the atlases' names."""
    dkt = declared is not None and bool((declared == "dkt").any())
    sheets: dict[tuple, dict[tuple, int]] = {}
    copies: Counter = Counter()
    for position, region in enumerate(map(identify, names)):
        if region is None:
            continue
        atlas = "dkt" if dkt and region.atlas == "dk" else region.atlas
        if (key := (region.hemisphere, region.structure)) in _outlined(atlas):
            copies[region] += 1
            sheets.setdefault((atlas, region.measure or "", copies[region]), {})[key] = position
    return dict(sorted(sheets.items(), key=lambda item: item[0][0] == "aseg"))


def _outlined(atlas: str) -> set[tuple[str, str]]:
    views = cross_sections() if atlas == "aseg" else [outlines(atlas)]
    return {key for view in views for key in view.regions}


def _cortex(layout: Layout, atlas: str, members: dict[tuple, int], heading: str) -> None:
    sheet = outlines(atlas)
    points = np.vstack([ring for rings in sheet.regions.values() for ring in rings])
    scale = WIDTH / np.ptp(points[:, 0])
    shift = np.array([0, -layout.height - 30]) - scale * np.array(
        [points[:, 0].min(), points[:, 1].max()]
    )
    layout.add(BACKGROUND, *(scale * ring + shift for ring in sheet.wall))
    for key, rings in sheet.regions.items():
        layout.add(members.get(key, BACKGROUND), *(scale * ring + shift for ring in rings))
    baseline = -layout.height - 19
    layout.labels += [Label(text, scale * x + shift[0], baseline) for text, x, _ in sheet.captions]
    layout.labels += [Label(heading, WIDTH / 2, baseline)] if heading else []
    layout.height += 30 + scale * np.ptp(points[:, 1]) + _GAP / 2
    layout.notes.append(
        "Each hemisphere is seen from outside (top), from the midline (bottom) and from "
        "below (middle); grey has no value."
        + (" DKT borders are approximated from Desikan-Killiany's." if atlas == "dkt" else "")
    )


def _subcortex(layout: Layout, atlas: str, members: dict[tuple, int], heading: str) -> None:
    """A row of the three coronal sections, and of the others if they show anything more."""
    coronal, others = cross_sections()[:3], cross_sections()[3:]
    hidden = set(members).difference(*(section.regions for section in coronal))
    sections = [*coronal, *(section for section in others if hidden & set(section.regions))]
    points = [np.vstack([r for rings in s.regions.values() for r in rings]) for s in sections]
    lows, highs = (
        np.array([p.min(axis=0) for p in points]),
        np.array([p.max(axis=0) for p in points]),
    )
    lows[:3, 1], highs[:3, 1] = lows[:3, 1].min(), highs[:3, 1].max()  # keep their heights aligned
    widths, heights = (highs - lows).T
    scale = min((WIDTH - _GAP * len(sections)) / widths.sum(), _SECTION_HEIGHT / heights.max())
    gap = (WIDTH - scale * widths.sum()) / len(sections)
    left, baseline = gap / 2, -layout.height - 19
    middle = baseline - 11 - scale * heights.max() / 2
    for section, low, width, height in zip(sections, lows, widths, heights, strict=True):
        corner = np.array([left, middle - scale * height / 2])
        for key, rings in section.regions.items():
            layout.add(members.get(key, BACKGROUND), *(scale * (r - low) + corner for r in rings))
        caption = section.caption + f" ({heading})" * bool(heading and left < gap)
        layout.labels.append(Label(caption, left + scale * width / 2, baseline))
        left += scale * width + gap
    layout.labels += [Label("L", 8, middle), Label("R", WIDTH - 8, middle)] * (len(sections) == 3)
    layout.height += 30 + scale * heights.max() + _GAP / 2
    layout.notes.append(
        "Subcortical structures are seen in sections from front to back, with the subject's left "
        "on the left."
    )


def _tiles(layout: Layout, names: list[str], positions: list[int]) -> None:
    if not positions:
        return
    named = len(positions) <= _MOST_NAMED
    if not named:
        layout.notes.append("Tiles run in the order of the table's columns, row by row.")
    kept = np.asarray(positions)[_thinned(layout, len(positions))]
    longest = max(len(names[position]) for position in kept)
    across = max(3, WIDTH // (70 + 12 * longest)) if named else np.ceil(np.sqrt(3 * len(kept)))
    columns = int(across)
    pitch = np.array([WIDTH / columns, 28 if named else WIDTH / columns])
    rows = -(-len(kept) // columns)
    for k, position in enumerate(kept):
        column, row = divmod(k, rows) if named else divmod(k, columns)[::-1]
        x, y = column * pitch[0], -layout.height - (row + 0.5) * pitch[1]
        size = np.array([44, 24]) if named else pitch
        layout.add(position, _SQUARE * size + [x + size[0] / 2, y])
        if named:
            layout.labels.append(Label(shorten(names[position], 27), x + 52, y - 6, 18, False))
    layout.height += rows * pitch[1]
    layout.seamless = len(kept) > 1000


def shorten(text: str, most: int) -> str:
    """Text on one line, with its middle left out if it is long."""
    text = " ".join(str(text).split())
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"


def chart_title(name: str) -> str:
    """A region's name on up to two lines, for a small chart."""
    return "\n".join(textwrap.wrap(shorten(name, 56), 32))


def _thinned(layout: Layout, count: int, most: int = MOST_SHAPES) -> slice:
    stride = -(-count // most)
    if stride > 1:
        layout.notes.append(f"One location in {stride} is drawn.")
    return slice(None, None, stride)


def _spacings(coords: np.ndarray) -> np.ndarray:
    """The distance from each of some distinct points to its nearest neighbour."""
    distinct = np.unique(coords, axis=0)
    return KDTree(distinct).query(distinct[:: 1 + len(distinct) // 2000], k=2)[0][:, 1]


def _lattice_step(coords: np.ndarray) -> np.ndarray | None:
    """(3,) The voxel's size if the points are those of an image; otherwise None."""
    spacings = _spacings(coords)
    usual = np.median(spacings)
    if np.mean(np.abs(spacings / usual - 1) < 0.01) < 0.8:
        return None
    gaps = np.array([np.diff(np.unique(axis.round(4))).min(initial=np.inf) for axis in coords.T])
    return np.where(np.isfinite(gaps) & (gaps > 0.99 * usual), gaps, usual)  # else it is oblique


def _slices(layout: Layout, coords: np.ndarray, step: np.ndarray, focus: int | None) -> None:
    if focus is None:
        focus = int(np.linalg.norm(coords - np.median(coords, axis=0), axis=1).argmin())
    centre = coords[focus]
    inside = [np.abs(coords[:, axis] - centre[axis]) < step[axis] / 2 for axis in _PLANES]
    stride = int(np.ceil(np.sqrt(np.sum(inside) / MOST_SHAPES)))
    sampled = np.rint((coords - centre) / step) % stride == 0
    views = [
        (f"{'xyz'[axis]} = {centre[axis]:.3g}", list(plane), np.flatnonzero(shown))
        for axis, plane in _PLANES.items()
        for shown in [inside[axis] & sampled[:, plane].all(axis=1)]
    ]
    _side_by_side(layout, coords, views, _SQUARE, step * stride)
    layout.seamless = True
    layout.notes.append(
        "Three slices of the image are shown, with coordinates rising to the right and upwards."
        + (f" One voxel in {stride} is drawn along each axis." if stride > 1 else "")
    )


def _surfaces(layout: Layout, hemispheres: list[list[View]]) -> None:
    """A column for each hemisphere; a single one has its two views side by side."""
    views = [view for row in zip(*hemispheres, strict=True) for view in row]
    wide, tall = np.max([np.ptp(view.centres, axis=0) + 1 for view in views], axis=0)
    scale = min((WIDTH / 2 - _GAP) / wide, WIDTH / 3 / tall)
    pitch = 30 + scale * tall + _GAP / 2
    for k, view in enumerate(views):
        x, top = WIDTH * (1 + 2 * (k % 2)) / 4, -pitch * (k // 2)
        layout.labels.append(Label(view.heading, x, top - 19))
        for centre, owner in zip(view.centres, view.owners, strict=True):
            layout.add(owner, scale * (centre + _SQUARE) + [x, top - 30 - scale * tall / 2])
    layout.height, layout.seamless = pitch * len(views) / 2, True
    layout.notes.append(
        "Each pixel shows the vertex nearest to the viewer, so folds and deep structures are "
        "hidden. The images that 'normfield score' writes hold every location."
    )


def _points(layout: Layout, coords: np.ndarray) -> None:
    dimensions = coords.shape[1]
    kept = np.arange(len(coords))[_thinned(layout, len(coords), MOST_SHAPES // dimensions)]
    size = np.full(3, np.median(_spacings(coords[kept])))
    if dimensions == 3:
        views = [
            (f"seen along {'xyz'[axis]}", list(plane), kept[np.argsort(coords[kept, axis])])
            for axis, plane in _PLANES.items()
        ]
        _side_by_side(layout, coords, views, _DISC, 0.7 * size)
    else:
        if dimensions == 1:
            coords, size[1] = np.c_[coords, np.zeros(len(coords))], np.ptp(coords) / 8
        _side_by_side(layout, coords, [("", [0, 1], kept)], _SQUARE, size[:2])
    layout.seamless = len(kept) > 1000
    layout.notes.append("Each location is drawn at its coordinates.")


def _side_by_side(
    layout: Layout,
    coords: np.ndarray,
    views: list[tuple[str, list[int], np.ndarray]],
    mark: np.ndarray,
    size: np.ndarray,
) -> None:
    """Draw views in a row, to one scale. A view is a heading, two axes and the positions shown."""
    extent = np.ptp(coords, axis=0) + size
    middle = (coords.min(axis=0) + coords.max(axis=0)) / 2
    wide = sum(extent[plane[0]] for _, plane, _ in views)
    tall = max(extent[plane[1]] for _, plane, _ in views)
    gaps, top = _GAP * (len(views) - 1), 30 if len(views) > 1 else 0
    scale = min((WIDTH - gaps) / wide, WIDTH / 2 / tall)
    left = (WIDTH - gaps - scale * wide) / 2
    for heading, plane, positions in views:
        centre = np.array([left + scale * extent[plane[0]] / 2, -top - scale * tall / 2])
        for position in positions:
            offset = coords[position, plane] - middle[plane]
            layout.add(position, scale * (offset + mark * size[plane]) + centre)
        layout.labels += [Label(heading, centre[0], -19)] if heading else []
        left += scale * extent[plane[0]] + _GAP
    layout.height = top + scale * tall
