"""Finding columns by name, and what their usual names mean."""

import re
from collections.abc import Hashable, Iterable

from normfield._errors import InputError, suggestion
from normfield.atlas import identify
from normfield.readers._recipe import Recipe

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
)
SEX_NAMES = r"sex|gender|ptgender|sexatbirth"
_CODE_NAMES = (
    SEX_NAMES + r"|(site|scanner|centre|center|batch|study|cohort|group)(id|num|no|code|name)?"
    r"|dx|diagnosis|race|ethnicity|eye|(fs|freesurfer)?version"
)
_SCAN_NAMES = r"(scan|image|mri?)(id|name)"


def bare(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def identity(name: str) -> Hashable:
    """What two spellings of one column share: the region and measure, or the bare name."""
    if region := identify(name):
        return region.hemisphere, region.structure, region.measure or "thickness"
    # Beside digits, punctuation has a meaning: x-3 is not x3.
    keep_marks = re.search(r"\d|^\W*$", name)
    return " ".join(name.casefold().split()) if keep_marks else bare(name)


def natural(name: str) -> tuple[list[str | int], str]:
    """A sort key under which ``l2`` comes before ``l10``."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


def visible(columns: Iterable[str]) -> list[str]:
    """The user's own columns, without those that reading adds."""
    return [column for column in columns if not column.startswith("\0")]


def find(name: str, columns: Iterable[str]) -> str | None:
    """The column of that name, or else the only one that differs in case or punctuation."""
    known = visible(columns)
    if name in known:
        return name
    for key in (identity, bare):
        wanted = key(name)
        if len(found := [column for column in known if key(column) == wanted]) == 1:
            return found[0]
    return None


def require(name: str, columns: Iterable[str], asker: str) -> str:
    """As ``find``, for a column that ``asker`` (a flag, say) cannot do without."""
    known = visible(columns)
    if (found := find(name, known)) is None:
        others = [column for column in known if not identify(column)]
        advice = suggestion(name, others) if others else ""
        raise InputError(
            f"{asker} names the column '{name}', which the data lack. {advice} "
            "A second table can be joined with --covariates."
        )
    return found


def matching(pattern: str, columns: Iterable[str]) -> list[str]:
    """The columns whose bare names fit a pattern, in an order that ignores the file's."""
    return sorted(column for column in visible(columns) if re.fullmatch(pattern, bare(column)))


def first_matching(patterns: Iterable[str], columns: Iterable[str]) -> list[str]:
    """The columns that fit the first pattern that any fits."""
    known = list(columns)
    return next((found for pattern in patterns if (found := matching(pattern, known))), [])


def subject_parts(subject: str | None) -> list[str]:
    """The columns in ``id+eye``."""
    return [part.strip() for part in re.split(r"[+,]", subject or "") if part.strip()]


def joined_columns(option: str | None, columns: Iterable[str]) -> list[str]:
    """The names in ``scanner+version``, unless one column has that whole name."""
    return [option] if option and option in columns else subject_parts(option)


def is_category(column: str, recipe: Recipe) -> bool:
    """Whether a column's numbers are codes, by its name or by the user's word."""
    named = [*recipe.categorical, *recipe.levels, recipe.site or "", *subject_parts(recipe.site)]
    return bare(column) in map(bare, named) or bool(re.fullmatch(_CODE_NAMES, bare(column)))


def holds_labels(column: str, recipe: Recipe) -> bool:
    """Whether a column must keep its spelling, so that 007 does not become 7."""
    named = [recipe.subject, *subject_parts(recipe.subject), recipe.region_column, recipe.images]
    return (
        is_category(column, recipe)
        or bare(column) in [bare(name) for name in named if name]
        or bool(re.fullmatch("|".join([*SUBJECT_NAMES, _SCAN_NAMES, "unnamed0"]), bare(column)))
    )
