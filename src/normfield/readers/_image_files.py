"""One image file, or the two of a pair of hemispheres, as arrays."""

import re
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from nibabel.cifti2 import Cifti2HeaderError
from nibabel.filebasedimages import ImageFileError
from nibabel.freesurfer.mghformat import MGHError
from nibabel.spatialimages import HeaderDataError, SpatialImage

from normfield._errors import InputError
from normfield.readers._cifti import is_cifti, read_cifti, structures_of
from normfield.readers.formats import as_utf8

LEFT, RIGHT = "CortexLeft", "CortexRight"  # As GIFTI names the structures.

_DAMAGE = (
    *(OSError, EOFError, ValueError, KeyError, TypeError, IndexError, zlib.error, ExpatError),
    *(ImageFileError, HeaderDataError, Cifti2HeaderError, MGHError),
)
_POINTS, _TRIANGLES = 1008, 1009  # The NIfTI intent codes of a mesh's two arrays.
_FREESURFER_MESH, _FREESURFER_VALUES = b"\xff\xff\xfe", b"\xff\xff\xff"
_SIDE_IN_NAME = re.compile(r"(?<![a-zA-Z0-9])([lr])h(?![a-zA-Z0-9])|hemi-([LR])|\.([LR])\.")


@dataclass(frozen=True)
class Image:
    """The contents of a file.

    Attributes:
        maps: (voxels in C order or vertices, k) The values.
        shape: A volume's three dimensions; otherwise the number of vertices or grayordinates.
        form: ``nifti``, ``gifti``, ``mgh`` or ``cifti``.
        affine: (4, 4) Voxel indices to millimetres, for a volume.
        structures: The name and size of each part, in order. An unknown name is empty.
        points, triangles: The mesh, if the file holds one.
        header: For CIFTI, the XML that gives each value its vertex or voxel.
    """

    path: str | Path
    maps: np.ndarray
    shape: tuple[int, ...]
    form: str
    affine: np.ndarray | None = None
    structures: tuple[tuple[str, int], ...] = ()
    points: np.ndarray | None = None
    triangles: np.ndarray | None = None
    header: str = ""


def hemisphere_files(text: str | Path) -> list[str]:
    """The files in ``lh.white+rh.white`` or ``?h.white``; or else the one path as it is."""
    text = str(text)
    if Path(text).exists():
        return [text]
    if "?" in text:
        sides = "lr" if "?h" in text else "LR"
        return [text.replace("?", side) for side in sides]
    pairs = ([text[:i], text[i + 1 :]] for i, mark in enumerate(text) if mark in "+,")
    return next((pair for pair in pairs if any(Path(part).is_file() for part in pair)), [text])


def load_parts(paths: Sequence[str | Path], sizes: Sequence[int] = ()) -> list[Image]:
    """One image, or two hemispheres with the left first.

    Args:
        sizes: Each hemisphere's number of vertices, which a ``.label`` file does not hold.
    """
    files = hemisphere_files(paths[0]) if len(paths) == 1 else list(paths)
    if len(files) == 2 and _side_in_name(files[0]) == RIGHT and files[0] != files[1]:
        sizes = sizes[::-1]
    parts = [_load(path, sizes[i] if i < len(sizes) else None) for i, path in enumerate(files)]
    if len(parts) == 1:
        return parts
    if any(part.affine is not None or part.form == "cifti" for part in parts):
        raise InputError(f"'{files[0]}' and '{files[1]}' are not two hemispheres. Give one file.")
    first, second = (part.structures[0][0] for part in parts)
    if (first and first == second) or Path(files[0]).samefile(files[1]):
        raise InputError(f"'{files[0]}' and '{files[1]}' are one hemisphere. Give one of each.")
    parts = parts[::-1] if first == RIGHT or second == LEFT else parts
    return [
        replace(part, structures=((side, len(part.maps)),))
        for part, side in zip(parts, (LEFT, RIGHT), strict=True)
    ]


def load_image(paths: Sequence[str | Path], sizes: Sequence[int] = ()) -> Image:
    """As ``load_parts``, with the right hemisphere's vertices after the left's."""
    left, *others = load_parts(paths, sizes)
    if not others:
        return left
    (right,) = others
    if left.maps.shape[1] != right.maps.shape[1]:
        raise InputError(f"'{left.path}' and '{right.path}' differ in their number of maps.")
    maps, name = np.concatenate([left.maps, right.maps]), f"{left.path}' with '{right.path}"
    return Image(name, maps, (len(maps),), left.form, None, left.structures + right.structures)


def _load(path: str | Path, vertices: int | None) -> Image:
    if not Path(path).is_file():
        raise InputError(f"There is no image '{path}'. Correct the path.")
    with _damage_named(path):
        with Path(path).open("rb") as file:
            magic = file.read(3)
        if magic == _FREESURFER_MESH:
            points, triangles = nib.freesurfer.read_geometry(path)[:2]
            mesh = _surface(path, np.empty((len(points), 0)), "mgh")
            return replace(mesh, points=points, triangles=triangles)
        if magic == _FREESURFER_VALUES:
            return _surface(path, nib.freesurfer.read_morph_data(path)[:, None], "mgh")
        if Path(path).suffix.lower() == ".label" and vertices:
            inside = np.zeros((vertices, 1))
            lines = as_utf8(Path(path).read_bytes(), "latin-1", Path(path)).decode().splitlines()
            inside[np.loadtxt(lines, int, skiprows=2, usecols=0)] = 1
            return _surface(path, inside, "mgh")
        if is_cifti(path):
            maps, xml = read_cifti(path)
            return Image(path, maps, (len(maps),), "cifti", None, structures_of(xml), header=xml)
        source: Any = nib.load(path)
        if isinstance(source, nib.GiftiImage):
            return _gifti(path, source)
        if isinstance(source, SpatialImage):
            return _volume(path, source)
    raise InputError(f"'{path}' is a {type(source).__name__}. Convert it to NIfTI or GIFTI.")


@contextmanager
def _damage_named(path: str | Path) -> Iterator[None]:
    """Name the file that cannot be read, and keep nibabel's remarks on headers off the screen."""
    try:
        with warnings.catch_warnings(action="ignore"), nib.imageglobals.LoggingOutputSuppressor():
            yield
    except InputError:
        raise
    except _DAMAGE as error:
        cause = (str(error) or type(error).__name__).splitlines()[0]
        raise InputError(
            f"'{path}' is truncated or is not a NIfTI, GIFTI, MGH or CIFTI image ({cause}). "
            "Copy or export it again."
        ) from error


def _side_in_name(path: str | Path) -> str:
    sides = {"".join(groups).lower() for groups in _SIDE_IN_NAME.findall(Path(path).name)}
    return {"l": LEFT, "r": RIGHT}[sides.pop()] if len(sides) == 1 else ""


def _surface(path: str | Path, maps: np.ndarray, form: str, structure: str = "") -> Image:
    structures = ((structure or _side_in_name(path), len(maps)),)
    return Image(path, maps, (len(maps),), form, None, structures)


def _volume(path: str | Path, source: Any) -> Image:
    data = np.asanyarray(source.dataobj)
    if data.dtype.kind not in "biuf":
        raise InputError(f"'{path}' holds colours or complex numbers. Give one real value a voxel.")
    shape = (*data.shape, 1, 1)[:3]
    maps = data.reshape(int(np.prod(shape)), -1)
    if shape[0] > 1 and shape[1:] == (1, 1):  # FreeSurfer's way to hold one value a vertex.
        return _surface(path, maps, "mgh" if isinstance(source, nib.MGHImage) else "nifti")
    return Image(path, maps, shape, "nifti", np.array(source.affine))


def _gifti(path: str | Path, source: Any) -> Image:
    mesh = {a.intent: a.data for a in source.darrays if a.intent in (_POINTS, _TRIANGLES)}
    arrays = [a.data for a in source.darrays if a.intent not in mesh]
    sizes = {len(a) for a in arrays} | ({len(mesh[_POINTS])} if _POINTS in mesh else set())
    if len(sizes) != 1:
        raise InputError(f"'{path}' does not hold one value a vertex. Export it again.")
    maps = np.column_stack(arrays) if arrays else np.empty((*sizes, 0))
    names = (part.meta.get("AnatomicalStructurePrimary") for part in [source, *source.darrays])
    structure = next((name for name in names if name and name != "Invalid"), "")
    image = _surface(path, maps, "gifti", structure)
    return replace(image, points=mesh.get(_POINTS), triangles=mesh.get(_TRIANGLES))
