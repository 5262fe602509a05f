"""Four ways in which real cohorts depart from the model of Korley (2026).

Each changes the residual ``e = b + u + noise`` of a cohort that the model has generated, and leaves
the normative mean alone. They apply in this order, and each is absent at 0.

- ``homologue_share`` w: region r and region r + R/2, which are not neighbours, share a standard
  normal h. The map becomes ``sqrt(1 - w) u + sqrt(w) sd(u) h``, so its variance is unchanged.
- ``drift`` d: each region wanders from its first visit as a Brownian motion of SD d in a year.
- ``skew`` s: ``e / sd(e)`` becomes a lognormal of shape s, with mean 0 and variance 1.
- ``spread_growth`` g: the SD of e grows exponentially with age, by a factor 1 + g over the range
  of baseline ages, and is unchanged in the middle of that range.
"""

from dataclasses import replace

import numpy as np

from normfield.cohort import Cohort
from normfield.generators._normative import Spec, Truth, car_root
from normfield.prediction import Prediction


def departed(
    cohort: Cohort, truth: Truth, spec: Spec, rng: np.random.Generator
) -> tuple[Cohort, Prediction]:
    """The cohort with the departures that ``spec`` asks for, and what is still known to be true.

    Under ``skew`` the map no longer adds to the mean, so there is no true map. Under
    ``spread_growth`` the true map is scaled by the subject's mean factor.
    """
    share, drift = spec.get("homologue_share", 0), spec.get("drift", 0)
    skew, growth = spec.get("skew", 0), spec.get("spread_growth", 0)
    mean, owner = truth.expected, cohort.subject_index
    residual, deviation = cohort.values - mean, truth.u
    map_variance = spec["tau_u"] ** 2 * np.square(car_root(cohort.space, spec["rho"])).sum(axis=0)
    if share:
        pairs = -(-len(cohort.space) // 2)
        shared = rng.standard_normal((len(deviation), pairs))[
            :, np.arange(len(cohort.space)) % pairs
        ]
        deviation = np.sqrt(1 - share) * deviation + np.sqrt(share * map_variance) * shared
        residual += (deviation - truth.u)[owner]
    if drift:
        gap = np.where(cohort.visit > 1, np.diff(cohort.time, prepend=0), 0)
        walk = np.cumsum(np.sqrt(gap)[:, None] * rng.standard_normal(residual.shape), axis=0)
        residual += drift * (walk - walk[cohort.first_rows][owner])
    if skew:
        variance = spec["sigma_b"] ** 2 + map_variance + _noise_variance(cohort, truth, spec)
        sd = np.sqrt(variance + drift**2 * cohort.elapsed[:, None])
        lognormal = np.expm1(skew * residual / sd - skew**2 / 2)
        residual = sd * np.sign(skew) * lognormal / np.sqrt(np.expm1(skew**2))
    if growth:
        youngest, oldest = spec["baseline_age"]
        place = (cohort.time - (youngest + oldest) / 2) / ((oldest - youngest) or 1)
        factor = (1 + growth) ** place
        residual *= factor[:, None]
        deviation = deviation * (np.bincount(owner, factor) / cohort.visit_counts)[:, None]
    known = Prediction(expected=mean, deviation=None if skew else deviation)
    return replace(cohort, values=mean + residual), known


def _noise_variance(cohort: Cohort, truth: Truth, spec: Spec) -> np.ndarray:
    """(regions,) The variance of all that is drawn afresh at each visit."""
    if not (visit := spec.get("visit_effect")):
        return (spec["sigma"] * truth.noise_scale) ** 2
    field = visit["tau_v"] ** 2 * np.square(car_root(cohort.space, visit["rho_v"])).sum(axis=0)
    return (spec["sigma"] ** 2 + field) * truth.noise_scale**2 + visit["sigma_v"] ** 2
