"""Numbers as a reader would say them."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from normfield.evaluate import Z95

LEVEL = 0.05
"""The p-value below which a subject is listed."""
MISSING = "\N{EN DASH}"
_OPENINGS = ("Left ", "Right ", "A fall ", "A rise ", "No one ")


def p_text(p: float) -> str:
    """Two digits, down to a thousandth."""
    return MISSING if np.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.{2 + (p < 0.1)}f}"


def p_phrase(p: float) -> str:
    """``p = 0.21`` or ``p < 0.001``."""
    return f"p {p_text(p)}" if p < 0.001 else f"p = {p_text(p)}"


def z_text(z: float) -> str:
    """With its sign, to a tenth."""
    return MISSING if np.isnan(z) else f"{z:+z.1f}".replace("-", "\N{MINUS SIGN}")


def centile_text(z: float) -> str:
    """The centile of a normal score, with a decimal only in the tails."""
    centile = 100 * ndtr(z)
    if not 0.1 <= centile <= 99.9:
        return MISSING if np.isnan(z) else "< 0.1" if z < 0 else "> 99.9"
    return f"{centile:.0f}" if 5 <= centile <= 95 else f"{centile:.1f}"


def value_text(value: float) -> str:
    """A measurement, to three digits or to the nearest whole number."""
    if np.isnan(value):
        return MISSING
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def peaks_text(peaks: Sequence[tuple[int, float]], names: np.ndarray) -> str:
    """The regions among (location, z) pairs that are extreme, each with its z."""
    extreme = [f"{names[k]}\N{NO-BREAK SPACE}({z_text(z)})" for k, z in peaks if abs(z) > Z95]
    extreme[1:] = map(uncapitalised, extreme[1:])
    return ", ".join(extreme) or "No one region is extreme"


def uncapitalised(text: str) -> str:
    """Our own phrase or region name, for the middle of a sentence. Users' names are kept."""
    return text[0].lower() + text[1:] if text.startswith(_OPENINGS) else text


def group_text(group: str) -> str:
    """``patient`` for the group ``group=patient``; a longer rule as it is."""
    return re.sub(r"^[^=<>!]+=(?=[^\d=][^=]*$)", "", group)


def series(items: Sequence[str]) -> str:
    """``a, b and c``."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
