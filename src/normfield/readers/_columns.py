"""Finding columns by name, and what their usual names mean."""

import re
from collections.abc import Hashable, Iterable
from functools import lru_cache

from normfield._errors import InputError, suggestion
from normfield.atlas import identify
from normfield.readers._recipe import Recipe

# The columns that reading adds. No user's column can be named so.
SUBJECT = "\0subject"  # The id as the user spelt it.
KEY = "\0key"  # The id as it is compared.
SCAN = "\0scan"  # The row's own name, as it is compared; often the same as KEY.
SESSION = "\0session"
PERSON = "\0person"  # Of an id such as id+eye, the first part, as it is compared.

# Each pattern is matched against a whole name, as `bare` gives it. Earlier patterns win.
SUBJECT_NAMES = (
    r"fsidbase",
    r"(src)?(subject|subj|sub|participant|patient|person)(id|key|code|name|number|no)?|oasisid",
    r"id|ptid|eid|rid|pid|iid|bidsid|recordid|fsid",
    r"[lr]haparc.*|measure(volume|mean)",  # The corner of a FreeSurfer table.
)
SESSION_NAMES = (
    r"(session|ses)(id|label|number|no)?",
    r"visit(id|code|number|num|no)?|viscode|eventname",
    r"timepoint|tp|wave",
    r"viscode2|redcapeventname|(visit|timepoint|wave)(label|name)|occasion"
    r"|(scan|timepoint|wave)(number|num|no|nr)",
)
AGE_NAMES = (
    r"age",
    r"age(at)?(visit|scan|mri|session|exam)?(in)?(years|yrs|y|months|days)?"
    r"|(scan|visit|interview|mri)age",
    r"age(?!.*(onset|diagnos|death|group|band|sq|cat|nt|ncy))[a-z0-9]*",
)
SEX_NAMES = r"sex|gender|ptgender|sexatbirth|mf"
PLACE_NAMES = r"(site|centre|center|study|cohort|dataset)(id|num|no|code|name)?"
WAVE = re.compile(r"(.+?)[-_. ](?:w|wave|ses|session|v|visit|tp?)[-_]?0*(\d+)", re.IGNORECASE)
_CODE_NAMES = (
    SEX_NAMES + r"|(site|scanner|centre|center|batch|study|cohort|group)(id|num|no|code|name)?"
    r"|dx|diagnosis|race|ethnicity|eye|(fs|freesurfer)?version"
)
_SCAN_NAMES = r"(scan|image|mri?)(id|name)"
# Marks with which a user may mean "not", "less than" or "times". They are never ignored.
_OPERATORS = re.compile(r"[!<>=~^*|]|^\s*-|[-+/]\s*$")


@lru_cache(maxsize=1 << 16)
def bare(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def identity(name: str) -> Hashable:
    """What two spellings of one column share: the region and measure, or the bare name."""
    if region := identify(name):
        return region.hemisphere, region.structure, region.kind, region.affix
    # Beside digits, punctuation has a meaning: x-3 is not x3.
    keep_marks = re.search(r"\d|^\W*$", name)
    return " ".join(name.casefold().split()) if keep_marks else bare(name)


def visible(columns: Iterable[str]) -> list[str]:
    """The user's own columns, without those that reading adds."""
    return [column for column in columns if not column.startswith("\0")]


def find(name: str, columns: Iterable[str]) -> str | None:
    """The column of that name, or else the only one that differs in case or punctuation."""
    known = visible(columns)
    if name in known:
        return name
    operators = set(_OPERATORS.findall(name))
    for key in (identity, bare):
        wanted = key(name)
        alike = [c for c in known if key(c) == wanted and operators <= {*_OPERATORS.findall(c)}]
        if len(alike) == 1:
            return alike[0]
    return None


def require(name: str, columns: Iterable[str], asker: str) -> str:
    """As ``find``, for a column that ``asker`` (a flag, say) cannot do without."""
    known = visible(columns)
    if (column := find(name, known)) is None:
        others = [other for other in known if not identify(other)]
        advice = suggestion(name, others) if others else ""
        raise InputError(
            f"{asker} names the column '{name}', which the data lack. {advice} "
            "A second table can be joined with --covariates."
        )
    return column


def matching(pattern: str, columns: Iterable[str]) -> list[str]:
    """The columns whose bare names fit a pattern, in an order that ignores the file's."""
    return sorted(column for column in visible(columns) if re.fullmatch(pattern, bare(column)))


def first_matching(patterns: Iterable[str], columns: Iterable[str]) -> list[str]:
    """The columns that fit the first pattern that any fits."""
    known = list(columns)
    return next(filter(None, (matching(pattern, known) for pattern in patterns)), [])


def parts_of(option: str | None, columns: Iterable[str] = ()) -> list[str]:
    """The names in ``id+eye``, unless one of the ``columns`` has that whole name."""
    parts = [part.strip() for part in re.split(r"[+,]", option or "") if part.strip()]
    return [option] if option and len(parts) > 1 and find(option, columns) else parts


def is_age(column: str) -> bool:
    """Whether a column is named like an age."""
    return bool(first_matching(AGE_NAMES, [column]))


def is_scan_name(column: str) -> bool:
    """Whether a heading is the name of a subject or a scan, as ``sub-01`` is."""
    return bool(re.match(r"sub(j|ject)?[-_ ]?\d|sub-", column, re.IGNORECASE))


def is_category(column: str, recipe: Recipe) -> bool:
    """Whether a column's numbers are codes, by its name or by the user's word."""
    named = [*recipe.categorical, *recipe.levels, recipe.site or "", *parts_of(recipe.site)]
    return bare(column) in map(bare, named) or bool(re.fullmatch(_CODE_NAMES, bare(column)))


def holds_labels(column: str, recipe: Recipe) -> bool:
    """Whether a column must keep its spelling, so that 007 does not become 7."""
    named = [recipe.subject, *parts_of(recipe.subject), recipe.region_column, recipe.images]
    return (
        is_category(column, recipe)
        or bare(column) in [bare(name) for name in named if name]
        or bool(re.fullmatch("|".join([*SUBJECT_NAMES, _SCAN_NAMES, "unnamed0"]), bare(column)))
    )
