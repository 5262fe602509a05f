"""One look for every figure: a theme, and a colour for each method."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from normfield._files import atomic

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#8C6D31", "#332288")
NEUTRAL = "#555555"
"""For reference lines, and for a method that knows the truth."""

_FIXED = {
    "spatial": COLOURS[0],
    "independent": COLOURS[1],
    "longitudinal": COLOURS[2],
    "regionwise": COLOURS[3],
    "oracle": NEUTRAL,
}
_THEME = {
    "axes.axisbelow": True,
    "axes.edgecolor": NEUTRAL,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "axes.titleweight": "bold",
    "figure.constrained_layout.use": True,
    "font.size": 10,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 150,
}


@contextmanager
def theme() -> Iterator[None]:
    """Make and save figures inside this. A study's ``draw`` is already inside it."""
    with mpl.rc_context(_THEME):  # type: ignore[arg-type]
        yield


def palette(methods: Iterable[str]) -> dict[str, str]:
    """A colour for each name, in order. The normative models keep theirs from figure to figure."""
    names = list(dict.fromkeys(methods))
    taken = {_FIXED[name] for name in names if name in _FIXED}
    free = [colour for colour in COLOURS if colour not in taken]
    others = [name for name in names if name not in _FIXED]
    return {name: _FIXED.get(name) or free[others.index(name) % len(free)] for name in names}


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG or PDF, whole or not at all, and with no date that would differ between runs."""
    metadata = {"CreationDate": None} if path.suffix == ".pdf" else None
    with atomic(path) as partial:
        figure.savefig(partial, metadata=metadata)
