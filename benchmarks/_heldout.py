"""Held-out predictions of a model on a whole table, with the defaults that a user gets."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import normfield
from normfield import Cohort, Space
from normfield.validation._folds import assign

FOLDS, LESIONS = 5, 4

logging.getLogger("normfield").setLevel(logging.ERROR)


def folds(cohort: Cohort, seed: int = 0) -> Iterator[np.ndarray]:
    """Each fold's (visits,) mask. Subjects are dealt out by site and sex, as `validate` does."""
    levels = {} if cohort.site is None else {"site": cohort.site}
    fold = assign(cohort, levels | {"sex": cohort.covariates["sex"].to_numpy()}, FOLDS, seed)
    return (fold == k for k in range(1, FOLDS + 1))


def held_out(cohort: Cohort, model: str, seed: int = 0) -> dict[str, np.ndarray]:
    """Arrays in the cohort's order; also `lesion` and `p_lesion`, (copies, subjects, regions)."""
    rng, (visits, regions), subjects = (
        np.random.default_rng(seed),
        cohort.values.shape,
        len(cohort.subjects),
    )
    arrays = defaultdict(lambda: np.full((visits, regions), np.nan))
    arrays |= {"log_density": np.empty(visits), "p_value": np.empty(subjects)}
    arrays["lesion"] = linked_regions(cohort.space, LESIONS * subjects, rng).reshape(
        LESIONS, -1, regions
    )
    arrays["p_lesion"] = np.empty(arrays["lesion"].shape)
    for held in folds(cohort, seed):
        fitted = normfield.fit(cohort.take(~held), model=model)._saved.fitted
        test, who = cohort.take(held), held[cohort.first_rows]
        prediction = fitted.predict(test)
        for name, array in (
            prediction.cells | prediction.scores(test.values) | prediction.visits
        ).items():
            arrays[name][held] = array
        arrays["p_value"][who] = prediction.p_value
        for lesion, p in zip(arrays["lesion"], arrays["p_lesion"], strict=True):
            lowered = test.values - prediction.expected_sd * lesion[who][test.subject_index]
            p[who] = fitted.predict(replace(test, values=lowered)).p_abnormal
    return arrays


def linked_regions(space: Space, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, regions) Masks of three regions: a random one, grown by random neighbours."""
    linked = space.adjacency() > 0
    masks = np.zeros((count, len(space)), dtype=bool)
    for mask in masks:
        mask[rng.choice(np.flatnonzero(linked.any(axis=0)))] = True
        for _ in range(2):
            if len(rim := np.flatnonzero(linked[mask].any(axis=0) & ~mask)):
                mask[rng.choice(rim)] = True
    return masks
