"""The data behind the subject view, packed for the page's script."""

import base64
import zlib
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex

from normfield.evaluate import Z95
from normfield.report._centiles import KNOTS
from normfield.report._layout import BACKGROUND, WIDTH, Layout
from normfield.report._maps import NO_VALUE, palette
from normfield.report.page._contents import Contents, Scored
from normfield.report.page._draw import SCORES, finite
from normfield.report.page._words import group_text

_RANGES = [
    f"{kind}_{end}" for kind in ("population", "change") for end in ("low", "median", "high")
]
_FACTS = ("group", "visits", "mean_abs_z", "share_extreme", "p_value", "p_change", "flags")
MEANINGS = {
    "normative": (
        "The deviation is the subject's lasting regional pattern. A shift common to all regions "
        "may be modelled apart from it; the visit maps above include both. Everyone deviates "
        "somewhere: p_abnormal is the probability that a region is shifted beyond such ordinary "
        "differences between people."
    ),
    "shreve": (
        "The deviation is the subject's line less the population's, and p_abnormal the "
        "probability that the line lies outside the population's 95% range. Slopes are per unit "
        "of time, and noise is the SD of one measurement."
    ),
}


def drawn(layout: Layout) -> np.ndarray:
    """The positions of the locations that a layout shows, in order."""
    return np.setdiff1d(layout.owners, [BACKGROUND])


def pack(values: np.ndarray) -> str:
    """Text for an array whose last axis is locations, exact to about five digits.

    Each value keeps the top three bytes of its float32. Bytes of like rank, and values of one
    location, are put together, since they compress better so.
    """
    flat = np.moveaxis(values, -1, 0).astype(np.float32).ravel()
    bits = np.where(np.isfinite(flat), flat, np.float32(np.nan)).view(np.uint32) + 0x80
    planes = np.array([bits >> 24, bits >> 16, bits >> 8]).astype(np.uint8)
    return base64.b64encode(zlib.compress(planes.tobytes())).decode()


def payload(contents: Contents) -> dict[str, Any]:
    """JSON values, with no NaN."""
    scored, layout = contents.browsable, contents.layout
    unit, cells = _population_sd(scored), _cells(scored)
    return {
        "regions": contents.names[drawn(layout)].tolist(),
        "columns": list(scored.cohort.space.names),
        "subjects": _subjects(contents),
        "first": contents.named[0] if contents.named else None,
        "time": scored.cohort.time.tolist(),
        "timeLabel": contents.time_label,
        "score": contents.score,
        "scores": SCORES,
        "cells": {name: pack(values) for name, values in cells.items()},
        "maps": {name: pack(values) for name, values in scored.maps.items()},
        "unit": unit.tolist(),
        "scales": _scales(scored, cells, unit),
        "curves": _curves(contents),
        "layout": _geometry(layout),
        "colours": {
            "none": NO_VALUE,
            "signed": [to_hex(colour) for colour in palette(True)(np.linspace(0, 1, 65))],
            "uncertainty": [
                to_hex(colour) for colour in colormaps["Purples"](np.linspace(0, 0.8, 65))
            ],
            "amount": [to_hex(colour) for colour in palette(False)(np.linspace(0, 1, 65))],
        },
    }


def _cells(scored: Scored) -> dict[str, np.ndarray]:
    """The (visits, locations) arrays that the script shows for this kind of model."""
    if "z_population" not in scored.cells:
        names = ["observed", "fitted", "fitted_sd", "z_fitted"]
    else:
        names = ["observed", "fitted", "z_population", "z_change", *_RANGES]
        names += [] if "deviation" in scored.maps else ["forecast", "forecast_sd"]
    return {name: scored.cells[name] for name in names if name in scored.cells}


def _subjects(contents: Contents) -> list[dict[str, Any]]:
    cohort = contents.browsable.cohort
    rows = contents.subjects.set_index("subject").loc[cohort.subjects, list(_FACTS)]
    ranked = contents.subjects.sort_values(["p_value", "mean_abs_z"], ascending=[True, False])
    rows["rank"] = pd.Series(range(1, len(ranked) + 1), ranked["subject"])
    rows["group"] = rows["group"].map(group_text)
    rows["start"] = cohort.first_rows
    rows["sampled"] = np.isin(cohort.subjects, contents.sample.cohort.subjects)
    rows = rows.rename_axis("id").reset_index()
    return rows.astype(object).where(rows.notna(), None).to_dict("records")


def _population_sd(scored: Scored) -> np.ndarray:
    """(locations,) The unit of deviation maps, so that volumes and thicknesses share a scale.

    It is taken from the 95% range, which a long tail does not inflate.
    """
    if "population_low" not in scored.cells:
        return np.ones(len(scored.cohort.space))
    sd = (scored.cells["population_high"] - scored.cells["population_low"]) / (2 * Z95)
    typical = np.ma.median(np.ma.masked_invalid(sd), axis=0).filled(1.0)
    return np.where(typical > 0, typical, 1.0)


def _scales(
    scored: Scored, cells: dict[str, np.ndarray], unit: np.ndarray
) -> dict[str, dict[str, Any]]:
    """One colour scale for each map, shared by all subjects so that they can be compared."""
    arrays = scored.maps | {name: cells[name] for name in cells.keys() - {*SCORES, *_RANGES}}
    scales: dict[str, dict[str, Any]] = {}
    for name, array in sorted(arrays.items()):
        relative = name in ("deviation", "deviation_sd") and "expected_sd" in scored.cells
        values = finite(array / unit if relative else array)
        reach = float(np.quantile(np.abs(values), 0.995)) if values.size else 0.0
        signed = name == "deviation" or bool((values < 0).any())
        top = 1.0 if name.startswith("p_") else float(f"{reach:.2g}") or 1.0
        if relative and signed:
            top = max(top, 3.0)
        low = -top if signed else 0.0
        if not signed and not name.startswith("p_") and values.size and values.min() < 0.95 * top:
            low = float(f"{values.min():.2g}")
        scales[name] = {"low": low, "high": top, "relative": relative}
        scales[name]["ramp"] = (
            "signed" if signed else "uncertainty" if name.endswith("_sd") else "amount"
        )
    return scales


def _curves(contents: Contents) -> dict[str, Any] | None:
    curves = contents.curves
    if curves is None:
        return None
    x, level = curves.place(contents.browsable.cohort)
    places = drawn(contents.layout)
    return {
        "label": curves.label,
        "grid": curves.grid.tolist(),
        "levels": [f"{curves.by} = {name}" if curves.by else "" for name in curves.levels],
        "held": list(curves.held),
        "knots": KNOTS.tolist(),
        "quantiles": pack(curves.quantiles[..., places]),
        "x": x.tolist(),
        "level": level.tolist(),
        "unadjusted": curves.describes(contents.browsable.cohort).astype(int).tolist(),
    }


def _geometry(layout: Layout) -> dict[str, Any]:
    owners = np.array(layout.owners)
    return {
        "width": WIDTH,
        "height": float(layout.height),
        "seamless": layout.seamless,
        "owners": np.where(owners < 0, owners, np.searchsorted(drawn(layout), owners)).tolist(),
        "paths": ["".join(map(_svg_ring, rings)) for rings in layout.shapes],
        "labels": [
            [label.text, float(label.x), -float(label.y), label.size, label.centred]
            for label in layout.labels
        ],
    }


def _svg_ring(ring: np.ndarray) -> str:
    return "M" + " ".join(f"{x:.1f} {-y:.1f}" for x, y in ring) + "Z"
