"""The labels of visits: which are the same, and which comes first."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from normfield.readers._cells import label, number

_NUMBERED = re.compile(
    r"(?:(?:session|ses|wave|visit|timepoint|tp|mr|[vwt])[-_ ]?)*([0-9]{1,18})(\.0)?"
)
_IN_FILE_NAME = re.compile(r"(?:^|[-_.])(?:ses-([a-z0-9]+)|(?:visit|wave|timepoint|tp)[-_]?(\d+))")

_EVENT = r"(?:test|op|operative|surgery|treatment|tx|therapy|intervention|training|dose|scan)?"
# Named stages of a study, in order, each with its scale. A number may follow, as in fu2.
_STAGES = (
    (r"screen(?:ing)?|sc|scmri", None),
    (r"baseline|base|bl|bsl|initial|init|enroll?ment", None),
    (rf"(?:pre|before){_EVENT}|test", None),
    (rf"(?:mid|during|interim){_EVENT}", "stages"),
    (rf"(?:post|after){_EVENT}|retest|rescan", "stages"),
    (r"followup|fup?", "stages"),
    (r"final|last|end(?:point)?", None),
)
_BASELINE, _COUNTED = 1, 3  # The stage of a baseline, and that of all labels that count.
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth")
_YEARS = {
    **dict.fromkeys(["y", "yr", "yrs", "year", "years"], 1.0),
    **dict.fromkeys(["m", "mo", "mos", "mon", "month", "months"], 1 / 12),
    **dict.fromkeys(["w", "wk", "wks", "week", "weeks"], 7 / 365.25),
    **dict.fromkeys(["d", "day", "days"], 1 / 365.25),
}
_NUMBER = r"\d+(?:\.\d+)?"
_MINUS = re.compile(r"(?:(?:^|[ _(])-|\N{MINUS SIGN})\d")  # Where it can be no hyphen.
_TIME_LABEL = re.compile(rf"(t|{'|'.join(_YEARS)})([- _]?)\d+", re.IGNORECASE)


@dataclass(frozen=True)
class Position:
    """Where a label stands among others.

    Attributes:
        rank: Earlier visits have lower ranks.
        scale: Ranks compare only on one scale: ``m06`` has no order with ``visit3``. None, as for
            a baseline, compares with every scale.
    """

    rank: tuple[float, float]
    scale: str | None


def session_key(value: object) -> str:
    """``ses-01``, ``W1``, ``visit 1`` and ``1`` are one session."""
    text = unicodedata.normalize("NFKC", label(value)).casefold()
    numbered = _NUMBERED.fullmatch(text)
    return str(int(numbered[1])) if numbered else text.removeprefix("ses-")


def session_in_name(name: str) -> str | None:
    """The session that a name such as ``lh_ses-02.tsv`` or ``visit2.csv`` gives."""
    marked = _IN_FILE_NAME.search(name.casefold())
    return session_key(marked[1] or marked[2]) if marked else None


def session_of_folder(name: str) -> str | None:
    """The session, if a folder is named like one: ``ses-02``, ``t2`` or ``baseline``."""
    key = session_key(name)
    known = position(key)
    is_label = known is not None and known.scale in (None, "stages", "years", "number")
    return key if is_label and not name.isdigit() else session_in_name(name)


def position(key: str, given_order: Sequence[str] = ()) -> Position | None:
    """Where a session stands, by the user's ``--visit-order`` or else by its usual meaning."""
    if given_order:
        keys = [session_key(name) for name in given_order]
        return Position((0, keys.index(key) + 1), "given") if key in keys else None
    if (value := number(key)) is not None:
        return Position((_COUNTED, value), "number")
    if re.fullmatch(r"\d{4}-\d\d-\d\d", key):
        return Position((_COUNTED, int(key.replace("-", ""))), "date")
    text = _plain(key)
    for stage, (pattern, scale) in enumerate(_STAGES):
        if match := re.fullmatch(rf"(?:{pattern})(\d{{0,9}})", text):
            return Position((stage, int(match[1] or 0)), scale)
    if text in _ORDINALS:
        return Position((_COUNTED, _ORDINALS.index(text) + 1), "number")
    if (years := years_since_baseline(key)) is not None:
        return Position((_COUNTED if years >= 0 else -1, years), "years")
    # Labels that differ only in their last number, unless that number may count backwards.
    match = re.fullmatch(r"(.*?)(\d{1,18})(\D*)", key)
    if match and not re.search(r"pre|before|prior|minus|ago", text) and not _MINUS.search(key):
        return Position((_COUNTED, int(match[2])), f"{match[1]}#{match[3]}")
    return None


def in_order(keys: Collection[str], given_order: Sequence[str] = ()) -> list[str] | None:
    """Distinct sessions from first to last, or None if their labels do not tell."""
    positions = {key: known for key in keys if (known := position(key, given_order))}
    ranks = {known.rank for known in positions.values()}
    scales = {known.scale for known in positions.values()} - {None}
    if len(ranks) < len(keys) or len(scales) > 1:
        return None
    return sorted(keys, key=lambda key: positions[key].rank)


def years_since_baseline(key: str) -> float | None:
    """The time that a label such as ``bl``, ``m06`` or ``2_year_follow_up_y_arm_1`` gives."""
    text = _plain(key)
    if re.fullmatch(_STAGES[_BASELINE][0], text):
        return 0.0
    sign = -1 if _MINUS.search(key) else 1
    text = re.sub(r"followup|fup?|post|after", "", text)
    match = re.fullmatch(rf"({_NUMBER})([a-z]+)|([a-z]+)({_NUMBER})", text)
    if match and (unit := match[2] or match[3]) in _YEARS:
        return sign * float(match[1] or match[4]) * _YEARS[unit]
    return None


def doubtful_hyphen(labels: Collection[str]) -> str | None:
    """A label whose hyphen may be a minus, because others like it have none: day-7 and day14."""
    parts = [match for name in sorted(labels) if (match := _TIME_LABEL.fullmatch(name))]
    unhyphenated = {part[1].lower() for part in parts if part[2] != "-"}
    return next((p[0] for p in parts if p[2] == "-" and p[1].lower() in unhyphenated), None)


def _plain(key: str) -> str:
    """A label without punctuation, the word "visit", or the arm that REDCap appends."""
    text = re.sub(r"(_y)?_arm_\d+$|(?<=^baseline)_year_1|visit", "", key)
    return re.sub(r"[^a-z0-9.]|\.(?!\d)|(?<!\d)\.", "", text)
