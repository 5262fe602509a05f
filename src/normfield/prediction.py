"""What a method says about a cohort: a distribution for each measurement, and maps of subjects."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Prediction"]

_CELLS = ("expected", "expected_sd", "forecast", "forecast_sd", "fitted", "fitted_sd", "harmonised")
_MAPS = ("deviation", "deviation_sd", "p_abnormal")
_MEAN_OF = {"z_population": "expected", "z_change": "forecast", "z_fitted": "fitted"}


class Distribution(Protocol):
    """A distribution for each cell of a (visits, locations) array."""

    def score(self, values: np.ndarray) -> np.ndarray:
        """The normal score of each value's centile."""

    def quantile(self, z: np.ndarray | float) -> np.ndarray:
        """The value in each cell whose normal score is ``z``."""

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """The log density of each value on its own."""


class Normal(NamedTuple):
    """A normal distribution for each cell."""

    mean: np.ndarray
    sd: np.ndarray

    def score(self, values: np.ndarray) -> np.ndarray:
        """The standardised values."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (values - self.mean) / self.sd

    def quantile(self, z: np.ndarray | float) -> np.ndarray:
        """The values ``z`` SDs above the mean."""
        return self.mean + z * self.sd

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """The log density of each value on its own."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return -(self.score(values) ** 2 + np.log(2 * np.pi)) / 2 - np.log(self.sd)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Prediction:
    """A method's view of a cohort, in the data's units. A method gives the arrays that it can.

    Attributes:
        expected: (visits, regions) The mean of a measurement, given the covariates alone.
        expected_sd: (visits, regions) Its SD. With ``expected`` it gives ``z_population``.
        forecast: (visits, regions) The mean of a measurement, given also the subject's earlier
            visits. It is NaN at a first visit.
        forecast_sd: (visits, regions) Its SD. With ``forecast`` it gives ``z_change``.
        deviation: (subjects, regions) The subject's deviation map.
        deviation_sd: (subjects, regions) Its posterior SD.
        p_abnormal: (subjects, regions) The probability that the region is abnormal.
        p_value: (subjects,) For the hypothesis that nothing is abnormal.
        expected_se: (visits, regions) The standard error of ``expected`` itself.
        fitted: (visits, regions) The mean of a repeated measurement, given all the subject's
            visits.
        fitted_sd: (visits, regions) Its SD. With ``fitted`` it gives ``z_fitted``.
        harmonised: (visits, regions) The measurements without their site effects.
        log_density: (visits,) The joint log density of a visit's observed cells, given the
            subject's earlier visits.
        distributions: The distribution behind ``z_population``, ``z_change`` or ``z_fitted``,
            where it is not the normal one with the mean and SD above.
        own_maps: Further (subjects, regions) columns of maps.csv.
        own_subjects: Further (subjects,) columns of subjects.csv.
        tables: Further tidy tables, by the stem of their file.

    Examples:
        >>> import numpy as np
        >>> norm = Prediction(expected=np.full((1, 2), 2.5), expected_sd=np.full((1, 2), 0.25))
        >>> norm.scores(np.array([[2.0, 2.75]]))["z_population"]
        array([[-2.,  1.]])
    """

    expected: np.ndarray | None = None
    expected_sd: np.ndarray | None = None
    forecast: np.ndarray | None = None
    forecast_sd: np.ndarray | None = None
    deviation: np.ndarray | None = None
    deviation_sd: np.ndarray | None = None
    p_abnormal: np.ndarray | None = None
    p_value: np.ndarray | None = None
    expected_se: np.ndarray | None = None
    fitted: np.ndarray | None = None
    fitted_sd: np.ndarray | None = None
    harmonised: np.ndarray | None = None
    log_density: np.ndarray | None = None
    distributions: dict[str, Distribution] = field(default_factory=dict)
    own_maps: dict[str, np.ndarray] = field(default_factory=dict)
    own_subjects: dict[str, np.ndarray] = field(default_factory=dict)
    tables: dict[str, "pd.DataFrame"] = field(default_factory=dict)

    @property
    def population(self) -> Distribution | None:
        """The distribution of each measurement, given the covariates alone."""
        return _behind(self, "z_population")

    @property
    def change(self) -> Distribution | None:
        """The distribution of each measurement, given also the subject's earlier visits."""
        return _behind(self, "z_change")

    def scores(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """The z-scores and the ``centile`` that the prediction allows.

        Args:
            values: (visits, regions) The measurements of the cohort that was predicted.
        """
        from scipy.special import ndtr  # a third of the start-up of a job that needs no SciPy

        scores = z_scores(self, values)
        if "z_population" in scores:
            scores["centile"] = 100 * ndtr(scores["z_population"])
        return scores

    @property
    def cells(self) -> dict[str, np.ndarray]:
        """The (visits, regions) arrays that were given, named as the columns of scores.csv."""
        return self._given(*_CELLS)

    @property
    def maps(self) -> dict[str, np.ndarray]:
        """The (subjects, regions) arrays that were given, named as the columns of maps.csv."""
        return self._given(*_MAPS) | self.own_maps

    @property
    def visits(self) -> dict[str, np.ndarray]:
        """The (visits,) arrays that were given."""
        return self._given("log_density")

    @property
    def subjects(self) -> dict[str, np.ndarray]:
        """The (subjects,) arrays that were given, named as the columns of subjects.csv."""
        return self._given("p_value") | self.own_subjects

    def _given(self, *names: str) -> dict[str, np.ndarray]:
        return {name: array for name in names if (array := getattr(self, name)) is not None}


def z_scores(prediction: Prediction, values: np.ndarray) -> dict[str, np.ndarray]:
    """``Prediction.scores`` without the centiles, which cost more than all the rest."""
    behind = {name: _behind(prediction, name) for name in _MEAN_OF}
    return {name: d.score(values) for name, d in behind.items() if d is not None}


def _behind(prediction: Prediction, score: str) -> Distribution | None:
    if score in prediction.distributions:
        return prediction.distributions[score]
    mean, sd = (getattr(prediction, _MEAN_OF[score] + suffix) for suffix in ("", "_sd"))
    return None if mean is None or sd is None else Normal(mean, sd)
