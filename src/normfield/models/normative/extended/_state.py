"""All that a fitted default model knows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from normfield.models.normative.extended._dependence import Dependence
from normfield.models.normative.extended._surface import SurfaceDependence
from normfield.models.normative.extended._terms import Terms
from normfield.models.normative.margins import Margins


@dataclass(frozen=True, eq=False)
class State:
    """Its two stages, and what is reported about them.

    Attributes:
        draws: (chains, draws, ...) The parameters of the covariances' form, in the scores' units.
            An image of more than 5,000 locations has none.
        outliers: The gross cells and scans of the reference.
    """

    terms: Terms
    margins: Margins
    dependence: Dependence | SurfaceDependence
    draws: dict[str, np.ndarray]
    diagnostics: dict[str, Any]
    outliers: pd.DataFrame
