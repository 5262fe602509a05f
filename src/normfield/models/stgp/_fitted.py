"""A fitted spatio-temporal Gaussian process."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.models._contract import Fitted
from normfield.models.stgp import _describe
from normfield.models.stgp._calibration import Forecasts
from normfield.models.stgp._estimates import Estimates
from normfield.models.stgp._kriging import forecast, population_sd
from normfield.models.stgp._visits import Visits
from normfield.prediction import Prediction

if TYPE_CHECKING:
    import xarray as xr


class FittedSTGP(Estimates, Fitted):
    """y_i(d, t) = mu(d, x_i(t)) + sum_l xi_il psi_l(d, t) + epsilon_i(d, t): equation 5."""

    def predict(self, cohort: Cohort) -> Prediction:
        """Population norms for every visit, and a forecast of each from the earlier ones."""
        visits = Visits.of(cohort, self.elapsed)
        expected = self.basis.matrix(cohort) @ self.coefficients
        residual = np.compress(self.modelled, cohort.values, axis=1) - expected
        result = forecast(residual, visits, self.components, self.local)
        prior_sd = population_sd(visits, self.components, self.local)
        kriged = Forecasts(expected, prior_sd, residual, result.mean, result.variance, visits)
        mean, sd = self.calibration.apply(kriged)
        mean += expected
        mean[visits.first_rows] = sd[visits.first_rows] = np.nan
        cells = {"expected": expected, "expected_sd": prior_sd, "forecast": mean, "forecast_sd": sd}
        whole: dict[str, Any] = {
            name: self.at_all_locations(array) for name, array in cells.items()
        }
        return Prediction(
            **whole,
            log_density=result.log_density,
            tables={"components": _score_table(cohort.subjects, result.scores, result.scores_sd)},
        )

    def replicate(self, cohort: Cohort, rng: np.random.Generator) -> np.ndarray:
        """(visits, locations) New subjects drawn from the fitted model."""
        visits, partition = Visits.of(cohort, self.elapsed), self.local.partition
        y = self.basis.matrix(cohort) @ self.coefficients
        sd = np.sqrt(self.components.variances)
        for rows in visits.schedules():
            times = visits.time[rows[0]]
            scores = rng.normal(0, sd, (len(rows), len(sd)))
            y[rows] += np.tensordot(scores, self.components.at(times), (1, 2))
            for at in partition.positions:
                factor = np.linalg.cholesky(
                    self.local.covariance(at, partition.geometry(at), times)
                )
                noise = rng.standard_normal((len(rows), len(factor))) @ factor.T
                y[rows[..., None], at] += noise.reshape(*rows.shape, -1)
        return self.at_all_locations(y)

    def summary(self) -> pd.DataFrame:
        """Estimates with their large-sample standard errors and intervals."""
        return _describe.summary(self)

    def diagnostics(self) -> dict[str, Any]:
        """How the fit went, and what it chose."""
        return dict(self.facts)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The eigenvalues, maps and clusters, for the report."""
        return _describe.tables(self)

    def images(self) -> dict[str, np.ndarray]:
        """The model's own maps, by file stem. A component has a volume for each grid time."""
        functions = self.at_all_locations(self.components.functions.transpose(2, 0, 1))
        return {
            "clusters": self.at_all_locations(self.local.partition.cluster + 1.0),
            "local_sd": self.at_all_locations(self.local.sd),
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


from_groups = FittedSTGP.from_groups
