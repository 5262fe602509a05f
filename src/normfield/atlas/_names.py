"""What a column's name says: which region it measures, or that it is a whole-brain total."""

import re
from dataclasses import dataclass
from functools import cache

from normfield.atlas._tables import centroids

_SIDES = {"lh": "lh", "l": "lh", "left": "lh", "rh": "rh", "r": "rh", "right": "rh"}
_MEASURES = {
    **dict.fromkeys(["thickness", "thickavg", "thick", "thk", "ct"], "thickness"),
    **dict.fromkeys(["area", "surfavg", "surfarea", "surf"], "area"),
    **dict.fromkeys(["volume", "grayvol", "vol", "volumemm3"], "volume"),
    **dict.fromkeys(["thicknessstd", "thickstd"], "thicknessstd"),
    **{name: name for name in ["meancurv", "gauscurv", "foldind", "curvind"]},
}
_FILLERS = {"and", "ctx", "aparc", "a2009s", "dktatlas", "dktatlas40", "aseg"}
_OTHER_SPELLINGS = {
    "thalamusproper": "Thalamus",
    "accumbens": "Accumbens-area",
    "latvent": "Lateral-Ventricle",
    "thal": "Thalamus",
    "caud": "Caudate",
    "put": "Putamen",
    "pal": "Pallidum",
    "hippo": "Hippocampus",
    "amyg": "Amygdala",
    "accumb": "Accumbens-area",
}
_INTRACRANIAL = re.compile(r"(etiv|e?icv|tiv|(estimatedtotal)?intracranialvol(ume)?)")
_TOTAL = re.compile(
    r"(lh|rh|l|r|left|right)?"
    r"(meanthickness|thickness|avgthickness|whitesurfarea|surfarea|numvert|surfaceholes|cortexvol"
    r"|(cerebral|cortical)whitemattervol|brainsegvol.*|supratentorialvol.*|maskvol.*"
    r"|subcortgrayvol|ventriclechoroidvol|total.+|csf|(non)?wmhypointensities|vessel"
    r"|5thventricle|opticchiasm|unknown|medialwall|corpuscallosum)"
    r"(thickness|area|volume)?"
)


@dataclass(frozen=True)
class Region:
    """A region of a shipped atlas.

    Attributes:
        atlas: ``dk``, ``destrieux`` or ``aseg``. DKT's names are a subset of Desikan-Killiany's,
            so one name alone gives ``dk``.
        hemisphere: ``lh``, ``rh``, or empty on the midline.
        structure: FreeSurfer's name, as in ``G_and_S_subcentral`` or ``Hippocampus``.
        measure: ``thickness``, ``area``, ``volume``, ...; None if the name does not say.
    """

    atlas: str
    hemisphere: str
    structure: str
    measure: str | None = None


def _words(name: str) -> list[str]:
    return [word for word in re.findall(r"[a-z0-9]+", name.lower()) if word not in _FILLERS]


@cache
def _structures() -> dict[tuple[str, str], tuple[str, str]]:
    """(hemisphere, bare spelling) -> (atlas, structure)."""
    known = {
        (hemisphere, "".join(_words(structure))): (atlas, structure)
        for atlas in ("dk", "destrieux", "aseg")
        for hemisphere, structure in centroids(atlas)
    }
    for spelling, structure in _OTHER_SPELLINGS.items():
        known["lh", spelling] = known["rh", spelling] = ("aseg", structure)
    return known


def _measures(words: list[str]) -> list[tuple[str | None, list[str]]]:
    """The ways to split off a measure: none, the last word, or the first."""
    splits = [(words[-1], words[:-1]), (words[0], words[1:])]
    return [(None, words)] + [
        (_MEASURES[word], rest) for word, rest in splits if word in _MEASURES and rest
    ]


def _hemispheres(words: list[str]) -> list[tuple[str, str]]:
    """The ways to split off a hemisphere: none, the first or last word, or ENIGMA's letter."""
    joined = "".join(words)
    splits = [(words[0], "".join(words[1:])), (words[-1], "".join(words[:-1]))]
    splits += [(side, joined[len(side) :]) for side in _SIDES if joined.startswith(side)]
    return [("", joined)] + [(_SIDES[side], rest) for side, rest in splits if side in _SIDES]


@cache
def identify(column: str) -> Region | None:
    """The region that a column measures, or None.

    Case and punctuation are ignored: ``lh_G&S_subcentral_thickness``, ``L_insula_thickavg``,
    ``ctx-lh-insula``, ``Left-Thalamus-Proper`` and ``Lthal`` are all known.
    """
    # R turns 3rd-Ventricle into X3rd.Ventricle; R and pandas add .1 to a repeated name.
    words = _words(re.sub(r"^X(?=\d)|\.\d+$", "", column))
    for measure, rest in _measures(words) if words else ():
        for hemisphere, spelling in _hemispheres(rest):
            if found := _structures().get((hemisphere, spelling)):
                atlas, structure = found
                default = "volume" if atlas == "aseg" else None
                return Region(atlas, hemisphere, structure, measure or default)
    return None


def measure_of(column: str) -> str | None:
    """The measure that a column's name gives, whether or not its atlas is a shipped one."""
    if region := identify(column):
        return region.measure
    words = _words(column)
    return _MEASURES.get(words[-1]) if words else None


def is_intracranial(column: str) -> bool:
    """Whether a column holds intracranial volume."""
    return bool(_INTRACRANIAL.fullmatch("".join(_words(column))))


@cache
def is_total(column: str) -> bool:
    """Whether a column is a total, or a FreeSurfer label that is no anatomical region."""
    return is_intracranial(column) or bool(_TOTAL.fullmatch("".join(_words(column))))
