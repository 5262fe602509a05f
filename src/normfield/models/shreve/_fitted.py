"""A fitted model: draws of the hyperparameters and of the population's fields."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from normfield.cohort import Cohort
from normfield.inference import cross_covariance, matern, summarise, unit_distances
from normfield.models._contract import Fitted
from normfield.models.shreve._hierarchy import FIELDS
from normfield.models.shreve._outliers import OutlierRule
from normfield.models.shreve._predict import predict
from normfield.models.shreve._process import NUGGET
from normfield.models.shreve._subject import Reference
from normfield.prediction import Prediction

_AVERAGED = 200
"""How many draws of a covariance matrix are averaged."""


@dataclass(frozen=True, eq=False)
class FittedShreve(Fitted):
    """The model as its two NetCDF groups.

    Attributes:
        posterior: By ``chain`` and ``draw``: the scalar parameters, and by ``location`` too,
            ``population_intercept``, ``population_slope`` and ``population_log_noise``, which
            are in the data's units.
        constant: By ``location``: ``coords``, the ``scale`` that multiplies the subjects' and
            visits' SDs, and the ``outliers`` removed. Its attributes are the ``smoothness``
            and ``visit_smoothness``, and as JSON the ``diagnostics`` and the ``outlier_rule``.
    """

    posterior: xr.Dataset
    constant: xr.Dataset

    def predict(self, cohort: Cohort) -> Prediction:
        rule = json.loads(self.constant.attrs["outlier_rule"])
        return predict(self._reference, OutlierRule(**rule) if rule else None, cohort)

    def summary(self) -> pd.DataFrame:
        fields = {
            f"population_{field}[{name}]": draws
            for field in FIELDS
            for name, draws in zip(self._names, self._field(field).T, strict=True)
        }
        return summarise(self._scalars | fields)

    def diagnostics(self) -> dict[str, Any]:
        return json.loads(self.constant.attrs["diagnostics"])

    def to_groups(self) -> dict[str, xr.Dataset]:
        return {"posterior": self.posterior, "constant_data": self.constant}

    @classmethod
    def from_groups(cls, groups: Mapping[str, xr.Dataset]) -> Self:
        return cls(groups["posterior"], groups["constant_data"])

    def tables(self) -> dict[str, pd.DataFrame]:
        population = {
            "region": self._names,
            "intercept": self._field("intercept").mean(axis=0),
            "slope": self._field("slope").mean(axis=0),
            "noise": np.exp(self._field("log_noise")).mean(axis=0),
            "outliers": self.constant["outliers"].to_numpy(),
        }
        scalars = self.posterior[list(self._scalars)].to_dataarray("parameter")
        draws = scalars.to_dataframe("value").reset_index()
        return {
            "population": pd.DataFrame(population),
            "correlation": self._correlation(),
            "draws": draws[["chain", "draw", "parameter", "value"]],
        }

    def replicate(self, cohort: Cohort, rng: np.random.Generator) -> np.ndarray:
        draw, k = int(rng.integers(len(self._field("slope")))), len(self._names)
        subject, visit = self._covariances(draw)
        fields = rng.multivariate_normal(
            np.concatenate([self._field(field)[draw] for field in FIELDS]),
            subject,
            len(cohort.subjects),
            method="cholesky",
        )
        intercept, slope, log_noise = np.split(fields[cohort.subject_index], 3, axis=1)
        effects = rng.multivariate_normal(np.zeros(k), visit, len(cohort), method="eigh")
        lines = intercept + slope * cohort.elapsed[:, None]
        return lines + effects + rng.normal(0, np.exp(log_noise))

    @cached_property
    def _reference(self) -> Reference:
        """A normal with the mean and covariance of the posterior predictive for a new subject."""
        population = np.hstack([self._field(field) for field in FIELDS])
        draws = range(0, len(population), -(-len(population) // _AVERAGED))
        subject, visit = np.cov(population.T), np.zeros((len(self._names),) * 2)
        for own, of_visit in map(self._covariances, draws):
            subject += own / len(draws)
            visit += of_visit / len(draws)
        return Reference(population.mean(axis=0), subject, visit)

    def _covariances(self, draw: int) -> tuple[np.ndarray, np.ndarray]:
        """The (3 K, 3 K) covariance of a subject and the (K, K) of a visit, in the data's units."""
        value = {name: draws[draw] for name, draws in self._scalars.items()}
        scale = self.constant["scale"].to_numpy()
        subject = cross_covariance(
            self._distance,
            [value.get(f"subject_sd_{field}", 0.0) for field in FIELDS],
            [value.get(f"subject_lengthscale_{field}", 1.0) for field in FIELDS],
            [value.get(f"subject_corr_{a}_{b}", 0.0) for a, b in combinations(FIELDS, 2)],
            self._smoothness("subject"),
        )
        visit = cross_covariance(
            self._distance,
            [value.get("visit_sd", 0.0)],
            [value.get("visit_lengthscale", 1.0)],
            [],
            self._smoothness("visit"),
        )
        # Log noise SDs that all subjects share still need a covariance that can be inverted.
        variance = np.where(subject.diagonal() > 0, subject.diagonal(), 1.0)
        subject += np.diag(NUGGET * variance)
        shifts = [value.get(f"subject_global_sd_{field}", 0.0) ** 2 for field in FIELDS]
        subject += np.kron(np.diag(shifts), np.ones_like(visit))
        visit += np.diag(NUGGET * visit.diagonal()) + value.get("visit_global_sd", 0.0) ** 2
        units = np.concatenate([scale, scale, np.ones_like(scale)])
        return subject * np.outer(units, units), visit * np.outer(scale, scale)

    def _correlation(self) -> pd.DataFrame:
        """Each process's correlation against distance, where the longest distance is 1.

        With a global effect, it levels off at that effect's share of the variance.
        """
        distance, frames = np.linspace(0, 1, 51), []
        for name, lengthscale in self._scalars.items():
            if "lengthscale" in name:
                level = name.partition("_")[0]
                curves, _ = matern(distance / lengthscale[:, None], self._smoothness(level))
                sd, global_sd = (name.replace("lengthscale", own) for own in ("sd", "global_sd"))
                if global_sd in self._scalars:
                    ratio = (self._scalars[global_sd] / self._scalars[sd]) ** 2
                    curves = (curves + ratio[:, None]) / (1 + ratio[:, None])
                low, high = np.quantile(curves, [0.025, 0.975], axis=0)
                curve = {"distance": distance, "mean": curves.mean(0), "q025": low, "q975": high}
                frames.append(pd.DataFrame({"process": name.replace("_lengthscale", "")} | curve))
        return pd.concat(frames, ignore_index=True)

    def _smoothness(self, level: str) -> float:
        """That of the population, subject or visit level. A file may have one for all three."""
        return self.constant.attrs.get(f"{level}_smoothness", self.constant.attrs["smoothness"])

    @cached_property
    def _scalars(self) -> dict[str, np.ndarray]:
        return {str(k): v.to_numpy().ravel() for k, v in self.posterior.items() if v.ndim == 2}

    @cached_property
    def _distance(self) -> np.ndarray:
        return unit_distances(self.constant["coords"].to_numpy())

    @property
    def _names(self) -> list[str]:
        return self.constant["location"].to_numpy().tolist()

    def _field(self, field: str) -> np.ndarray:
        """(draws, K) One of the population's fields."""
        return self.posterior[f"population_{field}"].to_numpy().reshape(-1, len(self._names))


from_groups = FittedShreve.from_groups
