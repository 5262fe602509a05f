"""What a column's name says: which region it measures, or that it is a whole-brain total."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache

from normfield.atlas._spellings import ABCD, MEASURES, SIDES, SUBCORTICAL
from normfield.atlas._tables import centroids

_FILLERS = {"and", "ctx", "aparc", "a2009s", "dktatlas", "dktatlas40", "aseg"}
_LONGEST_NAME = 16  # words; a longer heading is a sentence
_SIDE_LAST = re.compile(r"(.+)(lh|rh|left|right)")
_ABCD_NAMES = (
    re.compile(r"smri_(thick|area|vol)_(cdk|scs)_([a-z0-9]+?)(lh|rh|(?<=aa)[lr])?"),
    re.compile(r"mr_y_smri__(thk|area|vol)__(dsk)__([a-z]+)__(lh|rh)_(?:mean|sum)"),
)
_INTRACRANIAL = re.compile(
    r"(fs|smrivolscs)?(etiv|e?icv|tiv|(estimated)?(total)?int(ra|er)cranial(v|vol|volume)?)"
)
_TOTAL = re.compile(
    r"(lh|rh|l|r|left|right)?"
    r"(meanthickness|thickness|avgthickness|whitesurfarea|surfarea|numvert|surfaceholes|cortexvol"
    r"|(cerebral|cortical)whitemattervol|brainsegvol.*|supratentorialvol.*|maskvol.*"
    r"|subcortgrayvol|ventriclechoroidvol|total.+|csf|(non)?wmhypointensities|vessel"
    r"|cerebral(cortex|whitematter)|5thventricle|opticchiasm|unknown|medialwall|corpuscallosum)"
    r"(thickness|area|volume)?"
    r"|.*[lr]h(meanthicknessthickness|whitesurfareaarea)|smri(thick|area|vol)cdk(mean|total).*"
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
        affix: The name's other words, such as a laboratory's prefix or a ``_z``. Columns that
            differ in these may hold different things.
    """

    atlas: str
    hemisphere: str
    structure: str
    measure: str | None = None
    affix: str = ""

    @property
    def kind(self) -> str:
        """The measure, or where the name gives none, the one that is usual for the structure."""
        return self.measure or ("volume" if self.atlas == "aseg" else "thickness")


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
    for spelling, name in SUBCORTICAL.items():
        known |= {(side, spelling): ("aseg", s) for side, s in centroids("aseg") if s == name}
    return known


def _measures(words: list[str]) -> list[tuple[str | None, list[str]]]:
    """The ways to split off a measure: none, the last word, or the first."""
    splits = [(words[-1], words[:-1]), (words[0], words[1:])]
    return [(None, words)] + [
        (MEASURES[word], rest) for word, rest in splits if word in MEASURES and rest
    ]


def _hemispheres(words: list[str]) -> list[tuple[str, str]]:
    """The ways to split off a hemisphere: none, the first or last word, or ENIGMA's letter."""
    joined = "".join(words)
    splits = [(words[0], "".join(words[1:])), (words[-1], "".join(words[:-1]))]
    splits += [(side, joined[len(side) :]) for side in SIDES if joined.startswith(side)]
    return [("", joined)] + [(SIDES[side], rest) for side, rest in splits if side in SIDES]


@lru_cache(maxsize=1 << 16)
def identify(column: str) -> Region | None:
    """The region that a column measures, or None.

    Case and punctuation are ignored: ``lh_G&S_subcentral_thickness``, ``L_insula_thickavg``,
    ``ctx-lh-insula``, ``Left-Thalamus-Proper``, ``Lthal``, ``FS_L_Bankssts_Thck`` and
    ``smri_thick_cdk_banksstslh`` are all known.
    """
    # R turns 3rd-Ventricle into X3rd.Ventricle; R and pandas add .1 to a repeated name.
    name = re.sub(r"^X(?=\d)|\.\d+$", "", column)
    if abcd := _in_abcd(name.lower()):
        return abcd
    words, camel_case = _words(name), _words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    if not 0 < len(camel_case) <= _LONGEST_NAME:
        return None
    return _whole(words) or _whole(camel_case) or _within(words) or _within(camel_case)


def _in_abcd(name: str) -> Region | None:
    for pattern in _ABCD_NAMES:
        if match := pattern.fullmatch(name):
            measure, parcellation, code, side = match.groups(default="")
            structure = ABCD[parcellation].get(code)
            return _whole(_words(f"{side} {structure} {measure}")) if structure else None
    return None


def _whole(words: list[str]) -> Region | None:
    """The region, if the words are a hemisphere, a structure, a measure and nothing else."""
    for measure, rest in _measures(words) if words else ():
        for hemisphere, spelling in _hemispheres(rest):
            if known := _structures().get((hemisphere, spelling)):
                atlas, structure = known
                default = "volume" if atlas == "aseg" else None
                return Region(atlas, hemisphere, structure, measure or default)
    return None


def _within(words: list[str]) -> Region | None:
    """The region whose structure is the longest run of the words, with any others around it."""
    sides = {SIDES[word] for word in words if word in SIDES}
    if len(sides) > 1:  # An asymmetry or a connection.
        return None
    for length in range(len(words), 0, -1):
        for start in range(len(words) - length + 1):
            run = "".join(words[start : start + length])
            spellings = [(side, run) for side in sides or [""]]
            if not sides and run[0] in "lr":
                spellings += _hemispheres([run])
            if not sides and (joined := _SIDE_LAST.fullmatch(run)):
                spellings.append((SIDES[joined[2]], joined[1]))
            if place := next((place for place in spellings if place in _structures()), None):
                rest = [w for w in words[:start] + words[start + length :] if w not in SIDES]
                measures = {MEASURES[word] for word in rest if word in MEASURES}
                measure = measures.pop() if len(measures) == 1 else None
                affix = " ".join(w for w in rest if not (measure and w in MEASURES))
                atlas, structure = _structures()[place]
                return Region(atlas, place[0], structure, measure, affix)
    return None


def measure_of(column: str) -> str | None:
    """The measure that a column's name gives, whether or not its atlas is a shipped one."""
    if region := identify(column):
        return region.measure
    words = _words(column)
    return MEASURES.get(words[-1]) if words else None


def is_intracranial(column: str) -> bool:
    """Whether a column holds intracranial volume."""
    return bool(_INTRACRANIAL.fullmatch("".join(_words(column))))


@cache
def is_total(column: str) -> bool:
    """Whether a column is a total, or a FreeSurfer label that is no anatomical region."""
    return is_intracranial(column) or bool(_TOTAL.fullmatch("".join(_words(column))))
