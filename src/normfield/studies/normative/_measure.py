"""A fitted model's scores against one replicate's truth."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from normfield.evaluate import Z95, auroc, calibration, coverage, msll
from normfield.models.normative import Model, Normal, locate_shift, moments, p_values
from normfield.studies._contract import Row
from normfield.studies.normative._simulate import Replicate


def measure(model: Model, data: Replicate, options: Mapping[str, Any]) -> Iterator[Row]:
    """Every metric of the study. One pass scores all the groups."""
    scored = _Scored(model, data)
    yield from (
        Row(name, value) for name, value in (scored.accuracy() | scored.calibration()).items()
    )
    yield from scored.detection(options)


class _Scored:
    """Group 0 is the reference, 1 the held-out subjects, and the rest are abnormal.

    The cohort is encoded once, and the groups are cut from that. All is in the model's units
    until it is compared with the truth.
    """

    def __init__(self, model: Model, replicate: Replicate) -> None:
        self.model, self.replicate, self.scale = model, replicate, model.state.encoding.scale
        groups = [replicate.reference, replicate.held_out, *replicate.abnormal.values()]
        rows, sizes = np.concatenate([g.rows for g in groups]), [len(g.rows) for g in groups]
        shifts = np.array([group.shift for group in groups])
        self.data = model.state.encoding.encode(replicate.cohort).visits(rows)
        self.data.y[:] += np.repeat(shifts / self.scale, sizes, axis=0)
        self.moments = moments(model.state.mixture, model.state.car, self.data)
        self.source = replicate.cohort.subject_index[rows]
        ends = np.cumsum([0, *sizes])
        self.rows = [slice(*pair) for pair in pairwise(ends)]
        self.subjects = [slice(*pair) for pair in pairwise(self.data.starts.searchsorted(ends))]

    def _z(self, predicted: Normal, rows: slice | np.ndarray) -> np.ndarray:
        return (self.data.y[rows] - predicted.mean[rows]) / predicted.sd[rows]

    def _map_error(self, group: int) -> np.ndarray:
        own = self.subjects[group]
        true = self.replicate.truth.u[self.source[self.data.starts[own]]]
        return self.moments.deviation.mean[own] * self.scale - true

    def accuracy(self) -> dict[str, float]:
        replicate, found, scale, rows = self.replicate, self.moments, self.scale, self.rows[0]
        truth, scenario = replicate.truth, replicate.scenario
        lesion = scenario["pattern"], scenario["magnitude"]
        mean = truth.mean(replicate.cohort)[replicate.reference.rows]
        mean -= self.model.state.encoding.centre
        error = found.normative.mean[rows] * scale - mean
        lasting = (truth.b[:, None] + truth.u)[self.source[rows]]
        fit_error = found.fitted.mean[rows] * scale - mean - lasting
        map_error = self._map_error(0)
        abnormal = self._map_error(2 + list(replicate.abnormal).index(lesion))
        return {
            "bias": error.mean(),
            "mse": _mean_square(error),
            "mean_coverage": coverage(error, found.normative.sd[rows] * scale),
            "fitted_bias": fit_error.mean(),
            "fitted_mse": _mean_square(fit_error),
            "map_mse": _mean_square(map_error),
            "map_coverage": coverage(map_error, found.deviation.sd[self.subjects[0]] * scale),
            "map_mse_abnormal": _mean_square(abnormal - replicate.abnormal[lesion].shift),
        }

    def calibration(self) -> dict[str, float]:
        data, forecast, (reference, held_out) = self.data, self.moments.forecast, self.rows[:2]
        scores = {
            "z_population": self._z(self.moments.expected, held_out),
            "z_fitted": self._z(self.moments.fitted, reference),
        }
        found = {}
        later = held_out.start + np.flatnonzero(~np.isnan(forecast.mean[held_out, 0]))
        if len(later) > 1:
            scores["z_change"] = self._z(forecast, later)
            starts, counts = data.starts[self.subjects[1]], data.counts[self.subjects[1]]
            last, trained = (starts + counts - 1)[counts > 1], data.y[reference]
            y, mean, sd = data.y[last], forecast.mean[last], forecast.sd[last]
            found = {
                "mae": np.abs((y - mean) * self.scale).mean(),
                "msll": msll(y, mean, sd, trained.mean(axis=0), trained.std(axis=0)),
                "z_change_spread": scores["z_change"].var(axis=0, ddof=1).std(),
            }
        return {
            f"{name}_{k}": v for name, z in scores.items() for k, v in calibration(z).items()
        } | found

    def detection(self, options: Mapping[str, Any]) -> Iterator[Row]:
        """Region-level detection among the abnormal subjects, and subject-level by ``p_value``."""
        first, maps = self.subjects[2].start, self.moments.deviation.mean
        scores = {
            "z_population": self._mean_z(self.moments.expected),
            "z_fitted": self._mean_z(self.moments.fitted),
            "map": np.abs(maps[first:]) / maps[self.subjects[0]].std(axis=0),
        }
        thresholds, flagged = [Z95] * len(scores), None
        if options["patches"]:
            scores["p_abnormal"], p_value = self._patches()
            thresholds.append(options["flag_probability"])
            if p_value is not None:
                flagged = p_value <= options["alpha"]
                yield Row("false_alarms", flagged[self.subjects[1]].mean())
        stacked = np.array([score.T for score in scores.values()])
        above = stacked > np.array(thresholds)[:, None, None]
        for own, (lesion, group) in zip(
            self.subjects[2:], self.replicate.abnormal.items(), strict=True
        ):
            keys = tuple(zip(("pattern", "magnitude"), lesion, strict=True))
            among = slice(own.start - first, own.stop - first)
            found = _detection(stacked[..., among], above[..., among], group.shift != 0)
            for name, metrics in zip(scores, found, strict=True):
                named = (*keys, ("score", name))
                yield from (Row(*item, "detection", named) for item in metrics.items())
            if flagged is not None:
                yield Row("power", flagged[own].mean(), "detection", (*keys, ("score", "p_value")))

    def _mean_z(self, predicted: Normal) -> np.ndarray:
        """(abnormal subjects, regions) The size of the mean z over visits."""
        first, own = self.rows[2].start, slice(self.subjects[2].start, None)
        total = np.add.reduceat(
            self._z(predicted, slice(first, None)), self.data.starts[own] - first
        )
        return np.abs(total / self.data.counts[own, None])

    def _patches(self) -> tuple[np.ndarray, np.ndarray | None]:
        """``p_abnormal`` of the abnormal subjects; with a null, ``p_value`` of the new ones."""
        detector, null = self.model.detector, self.model.state.null
        total, abnormal = len(self.data.counts), self.subjects[2].start
        first = self.subjects[1].start if len(null) else abnormal
        p_abnormal, statistics = np.empty((total, len(detector.sd))), np.zeros((total, 2))
        for evidence in detector.weigh(self.data.visits(slice(self.data.starts[first], None))):
            subjects, information = first + evidence.subjects, detector.patch_information(evidence)
            if len(null):
                statistics[subjects] = detector.statistics(evidence, information)
            if (own := subjects >= abnormal).any():
                located = locate_shift(detector, evidence.of(own), information[own])
                p_abnormal[subjects[own]] = located
        return p_abnormal[abnormal:], p_values(statistics, null) if len(null) else None


def _mean_square(error: np.ndarray) -> float:
    return float(np.vdot(error, error)) / error.size


def _detection(
    scores: np.ndarray, flags: np.ndarray, shifted: np.ndarray
) -> Iterator[dict[str, float]]:
    """For each of (scores, regions, subjects). With nothing flagged, ``ppv`` is undefined."""
    counts = flags.sum(axis=2)
    positives = np.count_nonzero(shifted) * scores.shape[2]
    for score, hits, false in zip(
        scores, (counts @ shifted).tolist(), (counts @ ~shifted).tolist(), strict=True
    ):
        found = {
            "sensitivity": hits / positives,
            "specificity": 1 - false / (score.size - positives),
            "auroc": auroc(score, shifted),
        }
        yield found | ({"ppv": hits / (hits + false)} if hits + false else {})
