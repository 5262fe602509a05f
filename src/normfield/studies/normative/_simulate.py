"""One replicate: reference, held-out and abnormal subjects, and the lesions to inject."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from normfield.cohort import Cohort
from normfield.generators import Truth, kept_visits, lesion, reference_cohort, subject_ids
from normfield.prediction import Prediction
from normfield.space import Space
from normfield.studies._contract import Seeds


class Group(NamedTuple):
    """Some visits of the cohort, and the (regions,) shift that is added to them."""

    rows: np.ndarray
    shift: np.ndarray


class Part(NamedTuple):
    """Where a group lies among ``Everyone``."""

    rows: slice
    subjects: slice


class Everyone(NamedTuple):
    """All groups as one cohort, which a method predicts in one call.

    Attributes:
        cohort: Abnormal subjects appear once for each lesion, under a new id each time.
        origin: (subjects,) Each subject's position in the replicate's own cohort.
        follow_ups: The rows of the held-out subjects' second and later visits.
    """

    cohort: Cohort
    origin: np.ndarray
    reference: Part
    held_out: Part
    abnormal: dict[tuple[str, str], Part]
    follow_ups: np.ndarray


@dataclass(frozen=True, eq=False)
class Replicate:
    """A cohort before any shift or dropout, and the groups that are made of it.

    Attributes:
        abnormal: The same subjects under each pattern and magnitude.
        graph: The space that the methods are given, which is the true one unless it is shuffled.
    """

    scenario: Mapping[str, Any]
    cohort: Cohort
    truth: Truth
    graph: Space
    reference: Group
    held_out: Group
    abnormal: dict[tuple[str, str], Group]

    def observed(self, group: Group) -> Cohort:
        """A group, as the methods see it."""
        cohort = self.cohort.take(group.rows)
        return replace(cohort, values=cohort.values + group.shift, space=self.graph)

    @cached_property
    def true_values(self) -> Prediction:
        """What a method that knew every parameter and random effect would predict."""
        mean, lasting = self.truth.mean(self.cohort), self.truth.b[:, None] + self.truth.u
        fitted = mean + lasting[self.cohort.subject_index]
        return Prediction(expected=mean, fitted=fitted, deviation=self.truth.u)

    @cached_property
    def everyone(self) -> Everyone:
        """The reference, the held-out subjects and each abnormal group, one after another."""
        groups = [self.reference, self.held_out, *self.abnormal.values()]
        rows, sizes = np.concatenate([g.rows for g in groups]), [len(g.rows) for g in groups]
        first = self.cohort.visit[rows] == 1
        stacked = self.cohort.take(rows)
        cohort = replace(
            stacked,
            values=stacked.values + np.repeat([g.shift for g in groups], sizes, axis=0),
            subject=subject_ids(int(first.sum()))[first.cumsum() - 1],
            space=self.graph,
        )
        ends = np.cumsum([0, *sizes])
        bounds = zip(pairwise(ends), pairwise(cohort.first_rows.searchsorted(ends)), strict=True)
        reference, held_out, *others = (Part(slice(*a), slice(*b)) for a, b in bounds)
        return Everyone(
            cohort,
            self.cohort.subject_index[rows[first]],
            reference,
            held_out,
            dict(zip(self.abnormal, others, strict=True)),
            held_out.rows.start + np.flatnonzero(~first[held_out.rows]),
        )


def simulate(scenario: Mapping[str, Any], seeds: Seeds) -> Replicate:
    """Dropout depends on what was observed, so each lesion has its own, from common chances."""
    sizes = [scenario["subjects"][role] for role in ("reference", "held_out", "abnormal")]
    cohort, truth = reference_cohort(scenario, sum(sizes), seeds.stream("cohort"))
    role = np.repeat(np.arange(3), sizes)[cohort.subject_index]
    residual, regions = cohort.values - truth.mean(cohort), len(cohort.space)
    chance = seeds.stream("dropout").random(len(cohort))

    def group(number: int, shift: np.ndarray) -> Group:
        kept = role == number
        if dropout := scenario["dropout"]:
            kept &= kept_visits(cohort, np.abs(residual + shift).mean(axis=1), dropout, chance)
        return Group(np.flatnonzero(kept), shift)

    masks = {
        pattern: lesion(seeds.stream(pattern), regions, pattern, size)
        for pattern, size in scenario["patterns"].items()
    }
    abnormal = {
        (pattern, magnitude): group(2, masks[pattern] * scenario["magnitudes"][magnitude])
        for pattern, magnitude in product(masks, scenario["magnitudes"])
    }
    graph = cohort.space
    if scenario["graph"] == "shuffled":
        graph = replace(graph, edges=seeds.stream("graph").permutation(regions)[graph.edges])
    none = np.zeros(regions)
    return Replicate(scenario, cohort, truth, graph, group(0, none), group(1, none), abnormal)
