"""A fitted model's scores against one replicate's truth."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from normfield.evaluate._metrics import Z95, auroc, calibration, coverage, msll
from normfield.models.normative._fitted import Model
from normfield.models.normative._moments import Normal
from normfield.studies._contract import Row
from normfield.studies.normative._simulate import Group, Replicate


def measure(model: Model, data: Replicate, options: Mapping[str, Any]) -> Iterator[Row]:
    """Every metric of the study. One pass scores all the groups."""
    scored = _Scored(model, data)
    yield from (
        Row(name, value) for name, value in (scored.accuracy() | scored.calibration()).items()
    )
    yield from scored.detection(options)


class _Scored:
    """Group 0 is the reference, 1 the held-out subjects, and the rest are abnormal."""

    def __init__(self, model: Model, data: Replicate) -> None:
        self.model, self.data = model, data
        self.groups: list[Group] = [data.reference, data.held_out, *data.abnormal.values()]
        self.cohort = cohort = data.observed(*self.groups)
        self.moments = model.moments(cohort)
        self.of_row = np.repeat(np.arange(len(self.groups)), [len(g.rows) for g in self.groups])
        self.of_subject = self.of_row[cohort._starts]
        self.source = data.cohort._owner[np.concatenate([g.rows for g in self.groups])]

    def _z(self, predicted: Normal) -> np.ndarray:
        return (self.cohort.values - predicted.mean) / predicted.sd

    def accuracy(self) -> dict[str, float]:
        truth, moments, rows = self.data.truth, self.moments, self.of_row == 0
        mean = truth.mean(self.cohort)[rows]
        error = moments.normative.mean[rows] - mean
        fit_error = (
            moments.fitted.mean[rows] - mean - (truth.b[:, None] + truth.u)[self.source[rows]]
        )
        shifts = np.array([group.shift for group in self.groups])[self.of_subject]
        map_error = moments.deviation.mean - truth.u[self.source[self.cohort._starts]] - shifts
        reference, scenario = self.of_subject == 0, self.data.scenario
        own = 2 + list(self.data.abnormal).index((scenario["pattern"], scenario["magnitude"]))
        return {
            "bias": error.mean(),
            "mse": np.mean(error**2),
            "mean_coverage": coverage(error, moments.normative.sd[rows]),
            "fitted_bias": fit_error.mean(),
            "fitted_mse": np.mean(fit_error**2),
            "map_mse": np.mean(map_error[reference] ** 2),
            "map_coverage": coverage(map_error[reference], moments.deviation.sd[reference]),
            "map_mse_abnormal": np.mean(map_error[self.of_subject == own] ** 2),
        }

    def calibration(self) -> dict[str, float]:
        cohort, moments = self.cohort, self.moments
        reference, held_out = self.of_row == 0, self.of_row == 1
        later = held_out & (cohort.visit > 1)
        scores = {
            "z_population": self._z(moments.expected)[held_out],
            "z_fitted": self._z(moments.fitted)[reference],
        }
        found = {}
        if later.sum() > 1:
            scores["z_change"] = self._z(moments.forecast)[later]
            last = later & (cohort.visit == cohort._counts[cohort._owner])
            y, mean, sd = (
                cohort.values[last],
                moments.forecast.mean[last],
                moments.forecast.sd[last],
            )
            trained = cohort.values[reference]
            found = {
                "mae": np.abs(y - mean).mean(),
                "msll": msll(y, mean, sd, trained.mean(axis=0), trained.std(axis=0)),
                "z_change_spread": scores["z_change"].var(axis=0, ddof=1).std(),
            }
        return {
            f"{name}_{k}": v for name, z in scores.items() for k, v in calibration(z).items()
        } | found

    def detection(self, options: Mapping[str, Any]) -> Iterator[Row]:
        """Region-level detection among the abnormal subjects, and subject-level by ``p_value``."""
        cohort, maps, abnormal = self.cohort, self.moments.deviation.mean, self.of_subject > 1

        def mean_z(predicted: Normal) -> np.ndarray:
            return np.abs(
                np.add.reduceat(self._z(predicted), cohort._starts) / cohort._counts[:, None]
            )

        scores = {
            "z_population": (mean_z(self.moments.expected)[abnormal], Z95),
            "z_fitted": (mean_z(self.moments.fitted)[abnormal], Z95),
            "map": (np.abs(maps[abnormal]) / maps[self.of_subject == 0].std(axis=0), Z95),
        }
        flagged = None
        if options["patches"]:
            detected = self.model.detect(cohort._rows(self.of_row > 0))
            new = self.of_subject[self.of_subject > 0]
            scores["p_abnormal"] = detected.maps["p_abnormal"][new > 1], options["flag_probability"]
            if detected.subjects:
                flagged = detected.subjects["p_value"] <= options["alpha"]
                yield Row("false_alarms", flagged[new == 1].mean())
        for k, ((pattern, magnitude), group) in enumerate(self.data.abnormal.items(), start=2):
            own, keys = (
                self.of_subject[abnormal] == k,
                (("pattern", pattern), ("magnitude", magnitude)),
            )
            for name, (score, threshold) in scores.items():
                for metric, value in _detection(score[own], threshold, group.shift != 0).items():
                    yield Row(metric, value, "detection", (*keys, ("score", name)))
            if flagged is not None:
                yield Row(
                    "power", flagged[new == k].mean(), "detection", (*keys, ("score", "p_value"))
                )


def _detection(score: np.ndarray, threshold: float, shifted: np.ndarray) -> dict[str, float]:
    """From (subjects, regions) scores. With nothing flagged, ``ppv`` is undefined."""
    flags = (score > threshold).sum(axis=0)
    hits, false, positives = flags[shifted].sum(), flags[~shifted].sum(), shifted.sum() * len(score)
    found = {
        "sensitivity": hits / positives,
        "specificity": 1 - false / (score.size - positives),
        "auroc": auroc(score.T, shifted),
    }
    return found | ({"ppv": hits / (hits + false)} if hits + false else {})
