"""Dense CIFTI-2 files: a NIfTI-2 array, with XML that gives each value its vertex or voxel.

nibabel takes half a second to parse or write that XML. A cohort's files all have the same, so it
is kept as text, and parsed once.
"""

import re
from functools import lru_cache
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.cifti2 import BrainModelAxis, ScalarAxis
from nibabel.cifti2.parse_cifti2 import Cifti2Parser

from normfield._errors import InputError

_HEADER_BYTES, _EXTENSION_CODE = 540, 32
_BRAIN_MODELS = re.compile(
    rb"<MatrixIndicesMap(?=[^>]*_BRAIN_MODELS)(?=[^>]*AppliesToMatrixDimension=.1.[\s>])"
    rb".*?</MatrixIndicesMap>",
    re.DOTALL,
)


def is_cifti(path: str | Path) -> bool:
    """Whether a file's header says that it is CIFTI-2."""
    return bool(nib.Cifti2Image.path_maybe_image(path)[0])


def read_cifti(path: str | Path) -> tuple[np.ndarray, str]:
    """(grayordinates, k) A file's maps, and the XML of its brain models."""
    with Path(path).open("rb") as file:
        header = nib.Nifti2Header(file.read(_HEADER_BYTES))
        models = _BRAIN_MODELS.search(file.read(header.get_data_offset() - _HEADER_BYTES))
        if models is None:
            raise InputError(
                f"'{path}' is no dense CIFTI file, such as a .dscalar.nii. Give parcels as a table."
            )
        xml = models[0].decode()
        maps = np.asarray(header.data_from_fileobj(file))
    return maps.reshape(maps.shape[4], len(grayordinates(xml))).T, xml


@lru_cache(maxsize=4)
def grayordinates(xml: str) -> BrainModelAxis:
    """The vertex or voxel of each position."""
    parser = Cifti2Parser()
    parser.parse(string=_document(xml.encode()))
    return parser.header.get_axis(1)


@lru_cache(maxsize=4)
def structures_of(xml: str) -> tuple[tuple[str, int], ...]:
    """The name, as GIFTI spells it, and the size of each structure."""
    names = grayordinates(xml).name
    starts = np.flatnonzero(np.r_[True, names[1:] != names[:-1]])
    spelt = (n.removeprefix("CIFTI_STRUCTURE_").title().replace("_", "") for n in names[starts])
    return tuple(zip(spelt, np.diff(starts, append=len(names)).tolist(), strict=True))


def dense_scalars(maps: np.ndarray, xml: str) -> nib.Nifti2Image:
    """(k, grayordinates) maps as the contents of a ``.dscalar.nii`` file."""
    names = ScalarAxis([f"map {i + 1}" for i in range(len(maps))]).to_mapping(0).to_xml()
    image = nib.Nifti2Image(maps.reshape(1, 1, 1, 1, *maps.shape), None)
    image.header.set_intent("ConnDenseScalar", name="ConnDenseScalar")
    document = _document(names + xml.encode())
    image.header.extensions.append(nib.nifti1.Nifti1Extension(_EXTENSION_CODE, document))
    return image


def _document(mappings: bytes) -> bytes:
    return b'<CIFTI Version="2"><Matrix>' + mappings + b"</Matrix></CIFTI>"
