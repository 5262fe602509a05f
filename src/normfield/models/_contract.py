"""What every model offers to the commands and the studies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield.cohort import Cohort

if TYPE_CHECKING:
    import xarray as xr

Progress = Callable[[str, int, int], None]
"""Called with (what is running, steps done, steps in all)."""


def silent(task: str, done: int, total: int) -> None:
    """The progress callback that shows nothing."""


@dataclass(frozen=True)
class Request:
    """The choices that all models share. A model refuses one that it cannot honour.

    Attributes:
        model: The name given to ``--model``.
        formula: The mean's covariates; None leaves the choice to the model.
    """

    model: str
    formula: str | None = None
    inference: str = "auto"
    standardize: bool = True
    seed: int = 0
    progress: Progress = silent

    @property
    def has_covariates(self) -> bool:
        """Whether the formula asks for more than a constant."""
        return self.formula is not None and self.formula.strip(" ~") != "1"


@dataclass(frozen=True)
class Prediction:
    """A model's view of a cohort, in the data's units. A model gives what applies to it.

    Attributes:
        cells: (visits, locations) arrays, named as the columns of scores.csv: ``expected``,
            ``expected_sd``, ``forecast`` and ``forecast_sd`` (NaN at a first visit), and
            ``fitted`` and ``fitted_sd``. The z-scores and centiles follow from these.
        maps: (subjects, locations) arrays, named as the columns of maps.csv.
        visits: (visits,) arrays. ``log_density`` is the joint log predictive density of a
            visit's observed cells, given the subject's earlier visits.
        subjects: (subjects,) arrays, named as the columns of subjects.csv.
        tables: Further tidy tables, by the stem of their file (``slopes``, ``weights``).
    """

    cells: dict[str, np.ndarray] = field(default_factory=dict)
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    visits: dict[str, np.ndarray] = field(default_factory=dict)
    subjects: dict[str, np.ndarray] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


class Fitted(ABC):
    """A fitted model. It holds no subject's data."""

    @abstractmethod
    def predict(self, cohort: Cohort) -> Prediction:
        """Score a cohort on the fitted locations, in the fitted order.

        A subject's result does not depend on who else is in the cohort, so callers may split it.
        """

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """The columns ``parameter, mean, sd, q025, q975``."""

    @abstractmethod
    def diagnostics(self) -> dict[str, Any]:
        """How the fit went, as JSON values: ``engine``, ``converged``, ``notes`` (sentences
        that the user must see), and whatever numbers the engine gives."""

    @abstractmethod
    def to_groups(self) -> dict[str, "xr.Dataset"]:
        """NetCDF groups that hold the whole model; ``posterior`` has ``chain`` and ``draw``."""

    @classmethod
    @abstractmethod
    def from_groups(cls, groups: Mapping[str, "xr.Dataset"]) -> Self:
        """The inverse of ``to_groups``."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Tidy tables about the model itself, for its section of the report."""
        return {}

    def images(self) -> dict[str, np.ndarray]:
        """The model's own (locations, ...) maps by file stem, which ``score`` writes as images."""
        return {}

    def replicate(self, cohort: Cohort, rng: np.random.Generator) -> np.ndarray | None:
        """(visits, locations) One posterior predictive draw for new subjects with this cohort's
        covariates and visit times; None if the model offers none."""
        return None

    def adapt(self, controls: Cohort, seed: int) -> Self:
        """A copy that also knows the sites of ``controls``."""
        raise InputError(
            "This model has no site effects, so it cannot be adapted. "
            "Fit one with --model extended --site COLUMN."
        )
