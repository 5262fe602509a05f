"""A fitted spatio-temporal Gaussian process."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.models._contract import Fitted
from normfield.models.stgp import _describe
from normfield.models.stgp._components import Components
from normfield.models.stgp._kriging import forecast
from normfield.models.stgp._local import Local
from normfield.models.stgp._mean import MeanBasis
from normfield.models.stgp._visits import Visits
from normfield.prediction import Prediction

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Model(Fitted):
    """y_i(d, t) = mu(d, x) + sum_l xi_il psi_l(d, t) + epsilon_i(d, t), in the data's units.

    Attributes:
        names: The cohort's locations; ``modelled`` masks those that every other array covers.
        elapsed: Whether psi's time runs from each subject's first visit.
        coefficients: (columns of ``basis``, locations) The mean mu.
        forecast_scale: The factor on forecast SDs that calibrates them in held-out subjects.
        eigenvalues: All those of the individual curves' covariance.
        theta_error: The standard errors of ``local.theta``.
        search: The ``clusters, penalty, bic`` of each mixture tried.
        account: The diagnostics.
    """

    names: tuple[str, ...]
    modelled: np.ndarray
    elapsed: bool
    basis: MeanBasis
    coefficients: np.ndarray
    components: Components
    local: Local
    forecast_scale: float
    eigenvalues: np.ndarray
    theta_error: np.ndarray
    search: pd.DataFrame
    account: dict[str, Any]

    def predict(self, cohort: Cohort) -> Prediction:
        """Population norms for every visit, and a forecast of each from the earlier ones."""
        visits = Visits.of(cohort, self.elapsed)
        expected = self.basis.matrix(cohort) @ self.coefficients
        residual = np.compress(self.modelled, cohort.values, axis=1) - expected
        result = forecast(residual, visits, self.components, self.local)
        mean, sd = expected + result.mean, self.forecast_scale * np.sqrt(result.variance)
        prior_sd = np.empty_like(expected)
        for rows in visits.schedules():
            prior_sd[rows] = self._sd(visits.time[rows[0]])
        mean[visits.starts] = sd[visits.starts] = np.nan
        cells = {"expected": expected, "expected_sd": prior_sd, "forecast": mean, "forecast_sd": sd}
        whole: dict[str, Any] = {name: self.everywhere(array) for name, array in cells.items()}
        return Prediction(
            **whole,
            log_density=result.log_density,
            tables={"components": _score_table(cohort.subjects, result.scores, result.scores_sd)},
        )

    def replicate(self, cohort: Cohort, rng: np.random.Generator) -> np.ndarray:
        """(visits, locations) New subjects drawn from the fitted model."""
        visits, layout = Visits.of(cohort, self.elapsed), self.local.layout
        y = self.basis.matrix(cohort) @ self.coefficients
        sd = np.sqrt(self.components.variances)
        for rows in visits.schedules():
            times = visits.time[rows[0]]
            scores = rng.normal(0, sd, (len(rows), len(sd)))
            y[rows] += np.tensordot(scores, self.components.at(times), (1, 2))
            for at in layout.positions:
                factor = np.linalg.cholesky(self.local.covariance(at, layout.geometry(at), times))
                noise = rng.standard_normal((len(rows), len(factor))) @ factor.T
                y[rows[..., None], at] += noise.reshape(*rows.shape, -1)
        return self.everywhere(y)

    def everywhere(self, values: np.ndarray) -> np.ndarray:
        """Widen (..., modelled locations) to all locations, with NaN at the others."""
        if self.modelled.all():
            return values
        wide = np.full((*values.shape[:-1], len(self.modelled)), np.nan)
        wide[..., self.modelled] = values
        return wide

    def summary(self) -> pd.DataFrame:
        """Estimates with their large-sample standard errors and intervals."""
        return _describe.summary(self)

    def diagnostics(self) -> dict[str, Any]:
        """How the fit went, and what it chose."""
        return dict(self.account)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The eigenvalues, maps and clusters, for the report."""
        return _describe.tables(self)

    def images(self) -> dict[str, np.ndarray]:
        """The model's own maps, by file stem. A component has a volume for each grid time."""
        functions = self.everywhere(self.components.functions.transpose(2, 0, 1))
        return {
            "clusters": self.everywhere(self.local.layout.cluster + 1.0),
            "local_sd": self.everywhere(self.local.sd),
            **{f"component-{k + 1}": psi.T for k, psi in enumerate(functions)},
        }

    def to_groups(self) -> dict[str, "xr.Dataset"]:
        """NetCDF groups that hold the whole model."""
        from normfield.models.stgp._storage import to_groups

        return to_groups(self)

    @classmethod
    def from_groups(cls, groups: Mapping[str, "xr.Dataset"]) -> Self:
        """The inverse of ``to_groups``."""
        from normfield.models.stgp._storage import fields

        return cls(**fields(groups))

    def _sd(self, times: np.ndarray) -> np.ndarray:
        """(len(times), locations) The SD of a new subject's values."""
        long_range = self.components.at(times) ** 2 @ self.components.variances
        return np.sqrt(long_range + self.local.sd**2)


def _score_table(subjects: np.ndarray, score: np.ndarray, sd: np.ndarray) -> pd.DataFrame:
    who, component = np.indices(score.shape).reshape(2, -1)
    return pd.DataFrame(
        {
            "subject": subjects[who],
            "component": component + 1,
            "score": score.ravel(),
            "score_sd": sd.ravel(),
        }
    )


from_groups = Model.from_groups
