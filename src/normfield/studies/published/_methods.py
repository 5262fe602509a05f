"""Score each model with the defects on, with them off, and with each one alone."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from normfield.evaluate import calibration
from normfield.models.normative import Data
from normfield.studies._contract import Row
from normfield.studies.published._defects import Defects, misread
from normfield.studies.published._fits import (
    Estimate,
    Fit,
    Given,
    least_squares,
    random_intercepts,
    spatial_posterior,
)
from normfield.studies.published._simulate import Replicate


def assess(
    fit: Fit, data: Replicate, settings: Mapping[str, Any], rng: np.random.Generator
) -> Iterator[Row]:
    """Only ``mixed_means`` changes the data, so two fits serve every set of defects."""
    given = Given(data.cohort.space, data.rho, settings)
    fits = {mixed: _fit_and_score(fit, data, given, mixed=mixed) for mixed in (False, True)}

    def rows(defects: Defects, table: str, *keys: tuple[str, str]) -> Iterator[Row]:
        estimate, scores = fits[defects.mixed_means]
        for metric, value in (scores | {"map_mse": _map_mse(estimate, data, defects)}).items():
            yield Row(metric, value, table, keys)

    yield from rows(Defects(**settings["defects"]), "summary")
    yield from rows(Defects(), "corrected")
    for name in Defects._fields:
        yield from rows(Defects(**{name: True}), "defects", ("defect", name))


def observe(data: Replicate, *, mixed: bool) -> tuple[Data, np.ndarray]:
    """The kept visits, and (visits, regions) their true means."""
    means = data.means
    noise = data.cohort.values - means
    if mixed:
        means = misread(means, data.cohort.visit_counts)
    counts = np.bincount(data.cohort.subject_index[data.kept])
    return Data.of(data.x, (means + noise)[data.kept], counts), means[data.kept]


def _fit_and_score(
    fit: Fit, data: Replicate, given: Given, *, mixed: bool
) -> tuple[Estimate, dict[str, float]]:
    """The fit, and its in-sample accuracy and calibration among the reference subjects."""
    observed, means = observe(data, mixed=mixed)
    estimate = fit(observed, given)
    reference = np.repeat(~data.abnormal, observed.counts)
    error = (estimate.fitted - means)[reference]
    z = calibration(((observed.y - estimate.fitted) / estimate.sigma)[reference])
    scores = {"bias": error.mean(), "mse": np.square(error).mean()}
    return estimate, scores | {"z_mean": z["mean"], "z_var": z["var"], "tail": z["tail"]}


def _map_mse(estimate: Estimate, data: Replicate, defects: Defects) -> float:
    """Over all subjects, against u alone: the abnormal shift counts as error."""
    truth, deviation = data.truth.u, estimate.deviation
    if defects.reordered_truth:
        truth = misread(truth, np.array([len(truth)]))
    if defects.standardised_map:
        deviation = deviation / estimate.unit
    return float(np.square(deviation - truth).mean())


METHODS = {
    "independent": partial(assess, least_squares),
    "longitudinal": partial(assess, random_intercepts),
    "spatial": partial(assess, spatial_posterior),
}
