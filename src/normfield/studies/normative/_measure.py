"""A method's ``Prediction`` of one replicate, held against that replicate's truth.

A metric is given where the prediction and the truth both have the arrays that it needs. The
z-scores are the prediction's own, so they are those that ``normfield score`` would write.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from normfield.evaluate import Z95, auroc, calibration, coverage
from normfield.prediction import Normal, Prediction, z_scores
from normfield.studies._contract import Row
from normfield.studies.normative._simulate import Replicate

Metrics = Iterator[tuple[str, float]]


def measure(prediction: Prediction, data: Replicate, options: Mapping[str, Any]) -> Iterator[Row]:
    """Every metric that a prediction of ``data.everyone.cohort`` allows."""
    z = z_scores(prediction, data.everyone.cohort.values)
    for metrics in (
        _mean_accuracy(prediction, data),
        _map_accuracy(prediction, data),
        _calibration(z, data),
        _forecasts(prediction, z, data),
    ):
        yield from (Row(name, value) for name, value in metrics)
    if options.get("shape_checks"):
        yield from (Row(name, value) for name, value in _shape(z, data))
    yield from _detection(prediction, z, data, options)
    yield from _one_cell(prediction, z, data)


def _mean_accuracy(prediction: Prediction, data: Replicate) -> Metrics:
    """Of the normative mean, and of that plus the subject's own effects, in the reference."""
    truth, rows, source = data.truth, data.everyone.reference.rows, data.reference.rows
    if prediction.expected is not None and truth.expected is not None:
        error = prediction.expected[rows] - truth.expected[source]
        yield "bias", error.mean()
        yield "mse", _mean_square(error)
        if prediction.expected_se is not None:
            yield "mean_coverage", coverage(error, prediction.expected_se[rows])
    if prediction.fitted is not None and truth.fitted is not None:
        error = prediction.fitted[rows] - truth.fitted[source]
        yield "fitted_bias", error.mean()
        yield "fitted_mse", _mean_square(error)


def _map_accuracy(prediction: Prediction, data: Replicate) -> Metrics:
    truth, everyone = data.truth.deviation, data.everyone
    if prediction.deviation is None or truth is None:
        return
    own = everyone.reference.subjects
    error = prediction.deviation[own] - truth[everyone.origin[own]]
    yield "map_mse", _mean_square(error)
    if prediction.deviation_sd is not None:
        yield "map_coverage", coverage(error, prediction.deviation_sd[own])
    lesion = data.scenario["pattern"], data.scenario["magnitude"]
    own = everyone.abnormal[lesion].subjects
    error = prediction.deviation[own] - truth[everyone.origin[own]]
    yield "map_mse_abnormal", _mean_square(error - data.abnormal[lesion].shift)


def _calibration(z: Mapping[str, np.ndarray], data: Replicate) -> Metrics:
    everyone = data.everyone
    judged_on: dict[str, slice | np.ndarray] = {
        "z_population": everyone.held_out.rows,
        "z_fitted": everyone.reference.rows,
    }
    if len(everyone.follow_ups) > 1:
        judged_on["z_change"] = everyone.follow_ups
    for score, rows in judged_on.items():
        if score in z:
            metrics = calibration(z[score][rows])
            yield from ((f"{score}_{name}", value) for name, value in metrics.items())


def _forecasts(prediction: Prediction, z: Mapping[str, np.ndarray], data: Replicate) -> Metrics:
    """Of each held-out subject's last visit."""
    cohort, later = data.everyone.cohort, data.everyone.follow_ups
    if prediction.forecast is None or len(later) < 2:
        return
    last = later[cohort.is_last[later]]
    yield "mae", np.abs(cohort.values[last] - prediction.forecast[last]).mean()
    if (change := prediction.change) is not None:
        reference = cohort.values[data.everyone.reference.rows]
        trivial = Normal(reference.mean(axis=0), reference.std(axis=0))
        loss = trivial.log_density(cohort.values[last]) - change.log_density(cohort.values)[last]
        yield "msll", loss.mean()
        yield "z_change_spread", z["z_change"][later].var(axis=0, ddof=1).std()


def _shape(z: Mapping[str, np.ndarray], data: Replicate) -> Metrics:
    """What a pooled variance hides: skew, and a variance that changes with age or with the gap."""
    everyone, time = data.everyone, data.everyone.cohort.time
    if "z_population" in z:
        own = z["z_population"][everyone.held_out.rows]
        yield "z_population_skew", (((own - own.mean(axis=0)) / own.std(axis=0)) ** 3).mean()
        young, old = _outer_thirds(time[everyone.held_out.rows])
        yield "z_population_var_young", own[young].var(ddof=1)
        yield "z_population_var_old", own[old].var(ddof=1)
    if "z_change" in z and len(later := everyone.follow_ups) > 2:
        short, long = _outer_thirds(time[later] - time[later - 1])
        yield "z_change_var_short", z["z_change"][later[short]].var(ddof=1)
        yield "z_change_var_long", z["z_change"][later[long]].var(ddof=1)


def _outer_thirds(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the lowest third, and of the highest."""
    order, third = np.argsort(values, kind="stable"), len(values) // 3
    return order[:third], order[-third:]


def _one_cell(
    prediction: Prediction, z: Mapping[str, np.ndarray], data: Replicate
) -> Iterator[Row]:
    """One interval of each kind for the zip plot: the first subject's, in the middle region.

    The interval of a held-out measurement is on the scale of its z-score.
    """
    region, truth = len(data.graph) // 2, data.truth
    intervals = {
        "mean": (prediction.expected, truth.expected, prediction.expected_se),
        "map": (prediction.deviation, truth.deviation, prediction.deviation_sd),
    }
    cells = {
        name: (estimate[0, region] - true[0, region], sd[0, region])
        for name, (estimate, true, sd) in intervals.items()
        if estimate is not None and true is not None and sd is not None
    }
    if "z_population" in z:
        cells["measurement"] = -z["z_population"][data.everyone.held_out.rows.start, region], 1.0
    for name, (error, spread) in cells.items():
        yield Row("error", error, "one_cell", (("estimand", name),))
        yield Row("sd", spread, "one_cell", (("estimand", name),))


def _detection(
    prediction: Prediction, z: Mapping[str, np.ndarray], data: Replicate, options: Mapping[str, Any]
) -> Iterator[Row]:
    """Region-level detection among the abnormal subjects, and subject-level by ``p_value``."""
    everyone, cohort = data.everyone, data.everyone.cohort
    healthy = everyone.held_out.subjects.stop  # the abnormal subjects follow these
    starts, counts = cohort.first_rows[healthy:], cohort.visit_counts[healthy:, None]
    scores = {
        name: np.abs(np.add.reduceat(z[name], starts) / counts)
        for name in ("z_population", "z_fitted")
        if name in z
    }
    if (maps := prediction.deviation) is not None:
        scores["map"] = np.abs(maps[healthy:]) / maps[everyone.reference.subjects].std(axis=0)
    thresholds = dict.fromkeys(scores, Z95)
    if prediction.p_abnormal is not None:
        scores["p_abnormal"] = prediction.p_abnormal[healthy:]
        thresholds["p_abnormal"] = options["flag_probability"]
    flagged = None if prediction.p_value is None else prediction.p_value <= options["alpha"]
    if flagged is not None:
        yield Row("false_alarms", flagged[everyone.held_out.subjects].mean())
    for lesion, part in everyone.abnormal.items():
        keys = tuple(zip(("pattern", "magnitude"), lesion, strict=True))
        shifted = data.abnormal[lesion].shift != 0
        own = slice(part.subjects.start - healthy, part.subjects.stop - healthy)
        for name, score in scores.items():
            named = (*keys, ("score", name))
            for metric in _classification(score[own].T, thresholds[name], shifted):
                yield Row(*metric, "detection", named)
        if flagged is not None:
            power = flagged[part.subjects].mean()
            yield Row("power", power, "detection", (*keys, ("score", "p_value")))


def _classification(score: np.ndarray, threshold: float, shifted: np.ndarray) -> Metrics:
    """Of a (regions, subjects) score. With nothing flagged, ``ppv`` is undefined."""
    flags = score > threshold
    hits = np.count_nonzero(flags[shifted])
    false = np.count_nonzero(flags) - hits
    positives = np.count_nonzero(shifted) * score.shape[1]
    yield "sensitivity", hits / positives
    yield "specificity", 1 - false / (score.size - positives)
    yield "auroc", auroc(score, shifted)
    if hits + false:
        yield "ppv", hits / (hits + false)


def _mean_square(error: np.ndarray) -> float:
    return float(np.vdot(error, error)) / error.size
