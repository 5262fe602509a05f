"""The sensitivity study is drawn as the normative one is, with a table of its checks of shape."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from normfield.report._tables import wide
from normfield.report.studies._normative import outputs

_SHAPE = (
    "z_population_skew",
    "z_population_var_young",
    "z_population_var_old",
    "z_change_var_short",
    "z_change_var_long",
)


def draw(tables: Mapping[str, Any]) -> dict[str, Figure | pd.DataFrame]:
    """Every table and figure, by the name of its caption."""
    summary = tables["summary"]
    shown = summary[~summary["method"].isin(("independent", "longitudinal", "oracle"))]
    return outputs(tables) | {"shape": wide(shown, _SHAPE)}
