"""The normative models' own section of the report."""

from collections.abc import Mapping

import pandas as pd

from normfield.atlas import measure_of, plain_names
from normfield.report._maps import draw_maps
from normfield.report._panel import Panel


def panels(tables: Mapping[str, pd.DataFrame]) -> list[Panel]:
    """The regions' reliability, and what the fit found to be gross errors in its reference."""
    return [*_reliability(tables), *_outliers(tables.get("outliers", pd.DataFrame()))]


def _outliers(table: pd.DataFrame) -> list[Panel]:
    caption = (
        "Values and whole scans of the reference that lie so far out that they are probably "
        "errors. They do not set the norm, unless the fit had --option outliers=keep."
    )
    if len(table) and not table["visit"].any():  # a model file keeps no ids
        table = table.drop(columns=["subject", "visit"])
    return [Panel("Gross values in the reference", caption, table.round(1))] * bool(len(table))


def _reliability(tables: Mapping[str, pd.DataFrame]) -> list[Panel]:
    """How each region's variance divides into lasting differences and noise."""
    regions = tables["regions"]
    lasting, noise = regions["lasting_sd"] ** 2, regions["noise_sd"] ** 2
    if not lasting.any():
        return []
    table = regions.assign(reliability=lasting / (lasting + noise))
    maps = {"reliability": table["reliability"]}
    if len(set(map(measure_of, regions["region"]))) == 1:  # or else their units differ
        maps["SD of one visit's noise"] = regions["noise_sd"]
    return [
        Panel(
            "Lasting differences and noise",
            "Reliability is the share of a region's variance that lasts from visit to visit. "
            "Where it is high, one scan says much about a person, and a small change stands out. "
            "Without repeated visits, the data say little about how the two divide.",
            draw_maps(tables["locations"], maps),
        ),
        Panel(
            "Regions by reliability",
            "SDs are in the data's units. The noisiest regions come first.",
            table.assign(region=plain_names(table["region"]))
            .sort_values("reliability")
            .rename(columns=lambda name: name.replace("_sd", " SD").replace("_", " ")),
        ),
    ]
