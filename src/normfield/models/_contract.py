"""What every model offers to the commands and the studies."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield._messages import Progress, silent
from normfield.cohort import Cohort
from normfield.prediction import Prediction

if TYPE_CHECKING:
    import xarray as xr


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


class Drawn(NamedTuple):
    """Simulated (visits, locations) values and their means, and the (subjects, locations) maps."""

    values: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray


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

    def levels(self) -> dict[str, tuple[str, ...]]:
        """The fitted levels of each categorical covariate."""
        return {}

    def sites(self) -> tuple[str, ...]:
        """The sites that the model knows, with the adapted ones last."""
        return ()

    def images(self) -> dict[str, np.ndarray]:
        """The model's own (locations, ...) maps by file stem, which ``score`` writes as images."""
        return {}

    def replicate(self, cohort: Cohort, rng: np.random.Generator) -> np.ndarray | None:
        """(visits, locations) One posterior predictive draw for new subjects with this cohort's
        covariates and visit times; None if the model offers none."""
        return None

    def draw(self, cohort: Cohort, rng: np.random.Generator) -> Drawn | None:
        """As ``replicate``, with the truth behind the draw; None if the model offers none."""
        return None

    def anonymous(self) -> Self:
        """A copy whose notes and tables name no subject, for its file."""
        return self

    def adapt(self, controls: Cohort, seed: int) -> Self:
        """A copy that also knows the sites of ``controls``."""
        raise InputError(
            "This model has no site effects, so it cannot be adapted. "
            "Fit one with --model extended --site COLUMN."
        )
