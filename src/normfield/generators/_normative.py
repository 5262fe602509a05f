"""Cohorts from the model of Korley (2026), section 3.1, with the truth behind them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.space import Space

Spec = Mapping[str, Any]
"""A study's ``design`` in config.yaml, which documents the keys."""

# Plain labels, since pandas' own text type takes a tenth of a small fit to search.
_LABELS = pd.Index(["age", "sex"], dtype=object)


@dataclass(frozen=True, eq=False)
class Truth:
    """What generated a cohort.

    Attributes:
        beta: (4, regions) Coefficients of 1, age, sex and age squared.
        b: (subjects,) Intercepts.
        u: (subjects, regions) Deviation maps.
        noise_scale: (regions,) Each region's noise SD, over sigma.
        expected: (visits, regions) The normative mean.
        fitted: (visits, regions) That plus the subject's b and u.
    """

    beta: np.ndarray
    b: np.ndarray
    u: np.ndarray
    noise_scale: np.ndarray
    expected: np.ndarray
    fitted: np.ndarray


@cache
def chain(regions: int) -> Space:
    """Regions in a row, each the neighbour of the next."""
    names = tuple(f"r{k + 1:0{len(str(regions))}d}" for k in range(regions))
    return Space(names, np.arange(regions - 1)[:, None] + np.arange(2))


@cache
def subject_ids(count: int) -> np.ndarray:
    """(count,) Ids that sort in order. A subject's id does not depend on ``count``."""
    return np.array([f"s{k + 1:06d}" for k in range(count)])


def car_fields(rng: np.random.Generator, space: Space, rho: float, count: int) -> np.ndarray:
    """(count, regions) Draws from N(0, (D - rho W)^-1)."""
    return rng.standard_normal((count, len(space))) @ car_root(space, rho)


@lru_cache(maxsize=4)
def car_root(space: Space, rho: float) -> np.ndarray:
    """(regions, regions) A matrix A with A'A = (D - rho W)^-1, the covariance of equation 10."""
    weights = space.adjacency()
    return np.linalg.inv(np.linalg.cholesky(np.diag(weights.sum(axis=1)) - rho * weights))


def visit_schedule(
    spec: Spec, subjects: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """(visits,) Each visit's subject, by position, and its time since that subject's first."""
    (fewest, most), (shortest, longest) = spec["visits"], spec["gap"]
    counts = rng.integers(fewest, most, size=subjects, endpoint=True)
    owner = np.repeat(np.arange(subjects), counts)
    elapsed = np.cumsum(rng.uniform(shortest, longest, size=len(owner)))
    return owner, elapsed - elapsed[np.cumsum(counts) - counts][owner]


def reference_cohort(
    spec: Spec, subjects: int, rng: np.random.Generator, space: Space | None = None
) -> tuple[Cohort, Truth]:
    """Subjects with no abnormality and no dropout, on a chain unless ``space`` is given."""
    space = space or chain(spec["regions"])
    regions = len(space)
    owner, elapsed = visit_schedule(spec, subjects, rng)
    youngest, oldest = spec["baseline_age"]
    age = rng.uniform(youngest, oldest, size=subjects)[owner] + elapsed
    sex = rng.integers(2, size=subjects).astype(float)[owner]
    terms = [spec["coefficients"][term] for term in ("intercept", "age", "sex", "age_squared")]
    beta = np.array([rng.normal(mean, sd, size=regions) for mean, sd in terms])
    b = rng.normal(0, spec["sigma_b"], size=subjects)
    u = spec["tau_u"] * car_fields(rng, space, spec["rho"], subjects)
    noise_scale = np.exp(rng.normal(0, spec.get("noise_spread", 0), size=regions))
    x = np.array([np.ones_like(age), age, sex, age**2]).T
    expected = x @ beta
    truth = Truth(beta, b, u, noise_scale, expected, expected + (b[:, None] + u)[owner])
    noise = spec["sigma"] * rng.standard_normal((len(owner), regions))
    if visit := spec.get("visit_effect"):
        noise += visit["tau_v"] * car_fields(rng, space, visit["rho_v"], len(owner))
    noise *= noise_scale
    if visit:
        noise += rng.normal(0, visit["sigma_v"], size=(len(owner), 1))
    values, covariates = truth.fitted + noise, pd.DataFrame(x[:, 1:3], columns=_LABELS, copy=False)
    return Cohort(values, subject_ids(subjects)[owner], age, covariates, space), truth


def lesion(rng: np.random.Generator, regions: int, pattern: str, size: int) -> np.ndarray:
    """(regions,) A mask of adjacent regions of a chain (``localized``) or of any (``diffuse``)."""
    if pattern == "localized":
        picked = rng.integers(regions - size + 1) + np.arange(size)
    else:
        picked = rng.choice(regions, size, replace=False)
    mask = np.zeros(regions, dtype=bool)
    mask[picked] = True
    return mask


def connected_lesion(rng: np.random.Generator, space: Space, size: int) -> np.ndarray:
    """(regions,) A mask grown from a random region, by one random neighbour at a time.

    It starts in a part of the graph that can hold it. If none can, it goes on in another part.
    """
    from scipy.sparse.csgraph import connected_components

    linked = space.adjacency() > 0
    part = connected_components(linked, directed=False)[1]
    candidates = np.bincount(part)[part] >= size
    mask = np.zeros(len(space), dtype=bool)
    for _ in range(size):
        mask[rng.choice(np.flatnonzero(candidates if candidates.any() else ~mask))] = True
        candidates = linked[mask].any(axis=0) & ~mask
    return mask


def kept_visits(
    cohort: Cohort, burden: np.ndarray, dropout: Spec, chance: np.ndarray
) -> np.ndarray:
    """(..., visits) Which visits take place under each burden. A first visit always does.

    A follow-up is dropped if its uniform ``chance`` falls below a logistic function of its age,
    standardised within the subject, and of the mean ``burden`` of the earlier kept visits.
    """
    owner, counts, visit = cohort.subject_index, cohort.visit_counts, cohort.visit
    centred = cohort.time - (np.bincount(owner, cohort.time) / counts)[owner]
    spread = np.sqrt(np.bincount(owner, centred**2) / np.maximum(counts - 1, 1))
    kept = np.tile(visit == 1, (*burden.shape[:-1], 1))
    total = burden[..., cohort.first_rows]
    seen = np.ones_like(total)
    for number in range(2, counts.max() + 1):
        rows = np.flatnonzero(visit == number)
        own = owner[rows]
        log_odds = dropout["intercept"] + dropout["burden"] * total[..., own] / seen[..., own]
        log_odds += dropout["age"] * centred[rows] / spread[own]
        kept[..., rows] = attends = chance[rows] >= 1 / (1 + np.exp(-log_odds))
        total[..., own] += attends * burden[..., rows]
        seen[..., own] += attends
    return kept
