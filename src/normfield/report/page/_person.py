"""What a report on one person opens with. It is made to print on two pages."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from normfield._errors import count
from normfield.atlas import measure_of
from normfield.evaluate import Z95
from normfield.report._centiles import Curves, draw_centiles, draw_visits, level_name
from normfield.report._layout import chart_title, shorten
from normfield.report._maps import draw_maps
from normfield.report._panel import Panel
from normfield.report.page._contents import Contents, Section
from normfield.report.page._draw import ORANGE, grid
from normfield.report.page._findings import change_basis, change_text
from normfield.report.page._words import (
    LEVEL,
    centile_text,
    p_phrase,
    uncapitalised,
    value_text,
    z_text,
)

_REGIONS, _CHANGES, _CHARTS, _FACTS = 8, 4, 6, 6
_Z_LIMITS = (-4.0, 4.0)


def facts(contents: Contents) -> list[tuple[str, str]]:
    """The person's visits, and their covariates at the latest one."""
    cohort = contents.sample.cohort
    latest = cohort.covariates.iloc[-1]
    pairs = [("subject", cohort.subjects[0]), ("visits", str(len(cohort)))]
    pairs += [(name, level_name(latest[name])) for name in contents.covariates[:_FACTS]]
    pairs += [] if cohort.site is None else [("site", cohort.site[-1])]
    return [(shorten(label, 24), shorten(value, 40)) for label, value in pairs]


def sections(contents: Contents) -> list[Section]:
    """Whether and where the person deviates, whether they are changing, and their charts."""
    latest = np.flatnonzero(np.isfinite(contents.sample.cells[contents.score]).any(axis=1))[-1]
    parts = [_deviation(contents, latest), _change(contents, latest)]
    if contents.curves is not None:
        caption = (
            "The regions that are most extreme at the latest visit. Orange is this person, and "
            "the bands hold 50%, 80% and 95% of the reference population"
            + f" with {shorten(', '.join(contents.curves.held), 120)}"
            * bool(contents.curves.held)
        )
        places = _most_extreme(contents.sample.cells[contents.score][latest], _CHARTS)
        panel = Panel("", f"{caption}.", _charts(contents, contents.curves, places))
        parts.append(Section("On the centile charts", panels=[panel]))
    return parts


def _most_extreme(z: np.ndarray, most: int) -> np.ndarray:
    return np.argsort(-np.abs(z))[: min(most, np.isfinite(z).sum())]


def _deviation(contents: Contents, latest: int) -> Section:
    cells, p_value = contents.sample.cells, contents.subjects["p_value"].iloc[0]
    z = cells[contents.score][latest]
    known, low, high = np.isfinite(z).sum(), (z < -Z95).sum(), (z > Z95).sum()
    whole = (
        f"Over all regions and visits, this person is {'' if p_value < LEVEL else 'not '}unusual"
    )
    text = [
        *([] if np.isnan(p_value) else [f"{whole} ({p_phrase(p_value)})."]),
        f"At the latest visit, {low:,} of {count(known, 'region')} are extremely low and "
        f"{high:,} extremely high, with z beyond ±1.96. "
        f"Chance alone gives about {0.025 * known:.{int(known < 40)}f} of each.",
        *contents.held_out,
    ]
    maps = {"z-score at the latest visit": z}
    if "z_change" in cells and np.isfinite(cells["z_change"][latest]).any():
        maps["z-score of the change at that visit"] = cells["z_change"][latest]
    figure = draw_maps(contents.tables["locations"], maps, shared=True, limits=_Z_LIMITS)
    caption = (
        "The most extreme regions. The usual range holds 95% of people with the same covariates, "
        "and the centile is the percentage of them who have a lower value."
    )
    places = _most_extreme(z, _REGIONS)
    table = _table(contents, latest, places, "population", "usual range")
    if contents.score == "z_population":
        table["centile"] = list(map(centile_text, z[places]))
    else:
        caption = "The regions that the model reproduces least well."
    table["z"] = list(map(z_text, z[places]))
    colours = " ".join(["Blue is less than expected, and red is more.", *contents.layout.notes])
    return Section(
        "Deviation", [" ".join(text)], [Panel("", colours, figure), Panel("", caption, table)]
    )


def _change(contents: Contents, latest: int) -> Section:
    cells, subject = contents.sample.cells, contents.subjects.iloc[0]
    if np.isnan(subject["p_change"]):
        why = "This model makes no forecasts" if latest else "There is only one visit"
        return Section("Change", [f"{why}, so change cannot be judged."])
    changing = subject["p_change"] < LEVEL
    text = (
        f"Over {count(subject['visits'], 'visit')}, this person has changed "
        f"{'' if changing else 'no '}more than expected ({p_phrase(subject['p_change'])})."
        + f" Greatest over all visits: {uncapitalised(change_text(subject, contents.names))}."
        * bool(changing)
    )
    z = cells["z_change"][latest]
    places = _most_extreme(z, _CHANGES)
    table = _table(contents, latest, places, "change", "forecast range")
    before = list(map(value_text, cells["observed"][latest - 1, places]))
    table.insert(table.columns.get_loc("latest"), "visit before", before)
    table["z"] = list(map(z_text, z[places]))
    caption = (
        "The greatest changes at the latest visit. The forecast range is where 95% of people with "
        "the same earlier visits would be, so ordinary ageing is allowed for. "
        + change_basis(contents)
    )
    return Section("Change", [text], [Panel("", caption, table)])


def _table(
    contents: Contents, latest: int, places: np.ndarray, kind: str, heading: str
) -> pd.DataFrame:
    """Some regions' latest values, and the range that one of the model's distributions gives."""
    cells = {name: array[latest, places] for name, array in contents.sample.cells.items()}
    names = [shorten(name, 60) for name in contents.names[places]]
    measures = [measure_of(contents.sample.cohort.space.names[k]) for k in places]
    table = pd.DataFrame({"region": names, "measure": measures}).dropna(axis=1, how="all")
    table["latest"] = list(map(value_text, cells["observed"]))
    if f"{kind}_low" in cells:
        ends = zip(cells[f"{kind}_low"], cells[f"{kind}_high"], strict=True)
        table[heading] = [f"{value_text(low)} to {value_text(high)}" for low, high in ends]
    return table


def _charts(contents: Contents, curves: Curves, places: np.ndarray) -> Figure:
    cohort, columns = contents.sample.cohort, min(3, len(places))
    figure, axes = grid(-(-len(places) // columns), columns, height=2.7, sharex=True)
    x, _ = curves.place(cohort)
    for ax, place in zip(axes.flat, places, strict=False):
        draw_centiles(ax, curves, 0, place)
        y = curves.adjusted(0, place, cohort, contents.sample.cells["z_population"][:, place])
        draw_visits(ax, cohort.subject, x, y, ORANGE, bold=True)
        ax.set_title(chart_title(contents.names[place]))
    for ax in axes.flat[len(places) :]:
        ax.set_axis_off()
    figure.supxlabel(curves.label, fontsize="medium")
    return figure
