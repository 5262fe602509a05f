"""Derive the flat cortical outlines that brain maps are drawn on.

    python scripts/derive_outlines.py ATLAS_DIR

ATLAS_DIR holds FreeSurfer's fsaverage5 labels, ``?h.aparc.annot`` and ``?h.aparc.a2009s.annot``.
The surfaces come with nilearn. Each inflated hemisphere is photographed from three sides, the
visible part of each region is traced, and the six views are laid out on one sheet.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from contourpy import contour_generator
from nibabel.freesurfer import read_annot
from nilearn.datasets import load_fsaverage
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

OUT = Path(__file__).resolve().parent.parent / "src" / "normfield" / "atlas" / "data"
NOTICE = (
    "Derived from FreeSurfer's fsaverage5 surfaces and labels by scripts/derive_outlines.py; "
    "this is not the original. The FreeSurfer licence in LICENSE, beside this file, applies."
)
LABELS = {"dk": "aparc", "dkt": "aparc", "destrieux": "aparc.a2009s"}
NOT_CORTEX = {"unknown", "Unknown", "corpuscallosum", "Medial_wall"}
NOT_IN_DKT = {"bankssts", "frontalpole", "temporalpole"}
LENGTH = 400  # pixels from the frontal to the occipital pole
GAP = 24  # pixels between views
TOLERANCE = 0.35  # pixels by which a simplified line may stray
SMALLEST = 12  # square pixels below which a sliver is left out

Ring = np.ndarray  # (points, 2)
View = dict[str, list[Ring]]


def mesh_graph(faces: np.ndarray) -> sparse.csr_array:
    """(vertices, vertices) 1 where two vertices share an edge."""
    ends = (faces.ravel(), np.roll(faces, 1, axis=1).ravel())
    return sparse.csr_array((np.ones(faces.size), ends))


def read_labels(folder: Path, atlas: str, hemisphere: str, graph: sparse.csr_array) -> np.ndarray:
    """(vertices,) Each vertex's structure; empty on the medial wall."""
    index, _, names = read_annot(folder / f"{hemisphere}.{LABELS[atlas]}.annot")
    labels = np.array([name.decode() for name in names])[np.maximum(index, 0)]
    labels[np.isin(labels, list(NOT_CORTEX))] = ""
    if atlas == "dkt":
        gone = np.isin(labels, list(NOT_IN_DKT))
        heirs = np.flatnonzero(~gone & (labels != ""))
        nearest = dijkstra(graph, indices=heirs, min_only=True, return_predecessors=True)[2]
        labels[gone] = labels[nearest[gone]]
    return labels


def camera(view: str, hemisphere: str) -> np.ndarray:
    """(3, 3) Rows: the screen's right, up, and towards the viewer, in RAS coordinates."""
    outward = -1 if hemisphere == "lh" else 1
    towards, up = {
        "lateral": ([outward, 0, 0], [0, 0, 1]),
        "medial": ([-outward, 0, 0], [0, 0, 1]),
        "inferior": ([0, 0, -1], [0, 1, 0]),
    }[view]
    return np.array([np.cross(up, towards), up, towards], dtype=float)


def photograph(points: np.ndarray, faces: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(rows, columns, k) The vertex values at each pixel's nearest surface; 0 off the surface."""
    width, height = np.ceil(points[:, :2].max(axis=0)).astype(int) + GAP
    depth = np.full((height, width), -np.inf)
    image = np.zeros((height, width, values.shape[1]), dtype=np.float32)
    for face in faces:
        corners = np.vstack([points[face, :2].T, np.ones(3)])
        if np.linalg.det(corners) < 1e-9:  # faces away
            continue
        low, high = np.floor(corners.min(axis=1)), np.ceil(corners.max(axis=1)) + 1
        x, y = np.mgrid[low[0] : high[0], low[1] : high[1]].reshape(2, -1).astype(int)
        weights = np.linalg.solve(corners, [x, y, np.ones_like(x)]).T
        z = weights @ points[face, 2]
        seen = (weights >= -1e-9).all(axis=1) & (z > depth[y, x])
        depth[y[seen], x[seen]] = z[seen]
        image[y[seen], x[seen]] = weights[seen] @ values[face]
    return image


def simplify(line: Ring) -> Ring:
    """Douglas and Peucker's simplification."""
    chord, offsets = line[-1] - line[0], line - line[0]
    if np.any(chord):
        distance = np.abs(offsets @ [chord[1], -chord[0]]) / np.linalg.norm(chord)
    else:
        distance = np.linalg.norm(offsets, axis=1)
    far = distance.argmax()
    if distance[far] <= TOLERANCE:
        return line[[0, -1]]
    return np.vstack([simplify(line[: far + 1])[:-1], simplify(line[far:])])


def trace(image: np.ndarray, names: np.ndarray) -> View:
    """The rings around the pixels where each name has the most weight."""
    outside = 1 - image.sum(axis=2, keepdims=True)
    weights = ndimage.gaussian_filter(np.concatenate([image, outside], axis=2), 1.5, axes=(0, 1))
    second, first = np.moveaxis(np.sort(weights, axis=2)[..., -2:], 2, 0)
    view = {}
    for k, name in enumerate(names):
        own = weights[..., k]
        lines = contour_generator(z=own - np.where(own == first, second, first)).lines(0)
        view[str(name)] = [simplify(line) for line in lines if area(line) >= SMALLEST]
    return view


def area(ring: Ring) -> float:
    x, y = ring.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def hemisphere_views(folder: Path, atlas: str, hemisphere: str) -> dict[str, View]:
    mesh = load_fsaverage("fsaverage5")["inflated"].parts[{"lh": "left", "rh": "right"}[hemisphere]]
    graph = mesh_graph(mesh.faces)
    names, index = np.unique(read_labels(folder, atlas, hemisphere, graph), return_inverse=True)
    membership = np.eye(len(names))[index]
    # One step of diffusion takes the mesh's zigzag out of the borders.
    membership = (2 * membership + graph @ membership) / (2 + graph.sum(axis=1))[:, None]
    vertices = mesh.coordinates * LENGTH / np.ptp(mesh.coordinates[:, 1])
    views = {}
    for view in ("lateral", "medial", "inferior"):
        points = vertices @ camera(view, hemisphere).T
        image = photograph(points - points.min(axis=0) + GAP, mesh.faces, membership)
        views[view] = trace(image, names)
    return views


def bounds(view: View) -> tuple[np.ndarray, np.ndarray]:
    points = np.vstack([ring for rings in view.values() for ring in rings])
    return points.min(axis=0), points.max(axis=0)


def sheet(folder: Path, atlas: str) -> dict:
    """Left hemisphere, then right; in each, lateral above medial, and inferior at the inside."""
    regions: dict[str, list[list[int]]] = {}
    wall: list[list[int]] = []
    captions = []
    for hemisphere, side, word in (("lh", -1, "Left"), ("rh", 1, "Right")):
        views = hemisphere_views(folder, atlas, hemisphere)
        breadth = np.ptp(bounds(views["inferior"]), axis=0)[0]
        rise = (np.ptp(bounds(views["lateral"]), axis=0)[1] + GAP) / 2
        outer = side * (breadth + 1.25 * GAP + LENGTH / 2)
        centres = {
            "lateral": (outer, rise),
            "medial": (outer, -rise),
            "inferior": (side * (breadth / 2 + GAP / 4), 0),
        }
        # Seen from below the left hemisphere lies on the right; mirror it to stay on its side.
        mirror = {"inferior": (-1, 1)}
        for name, view in views.items():
            middle = np.mean(bounds(view), axis=0)
            for structure, rings in view.items():
                into = regions.setdefault(f"{hemisphere}_{structure}", []) if structure else wall
                for ring in rings:
                    placed = (ring[:-1] - middle) * mirror.get(name, 1) + centres[name]
                    into.append(np.rint(2 * placed).astype(int).ravel().tolist())
        captions.append([word, round(2 * outer), round(4 * rise + GAP)])
    if hidden := [name for name, rings in regions.items() if not rings]:
        raise SystemExit(f"No view shows {hidden}.")
    return {"notice": NOTICE, "captions": captions, "wall": wall, "regions": regions}


def main() -> None:
    parser = argparse.ArgumentParser(description="Derive the cortical outlines.")
    parser.add_argument("folder", type=Path, help="the folder of fsaverage5 .annot files")
    parser.add_argument("--out", type=Path, default=OUT)
    parser.add_argument("--atlas", choices=list(LABELS), action="append")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for atlas in arguments.atlas or LABELS:
        text = json.dumps(sheet(arguments.folder, atlas), separators=(",", ":"))
        (arguments.out / f"outlines_{atlas}.json").write_text(text + "\n")


if __name__ == "__main__":
    main()
