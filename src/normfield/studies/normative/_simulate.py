"""One replicate: reference, held-out and abnormal subjects, and the lesions to inject."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from normfield._errors import InputError
from normfield.cohort import Cohort
from normfield.generators import Truth, connected_lesion, kept_visits, lesion, subject_ids
from normfield.prediction import Prediction
from normfield.space import Space
from normfield.studies._contract import Seeds
from normfield.studies.normative._population import Population, population_of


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
        truth: What a method would predict of ``cohort`` if it knew every parameter and random
            effect. It has those of ``expected``, ``fitted`` and ``deviation`` that are known.
        parameters: The coefficients and effects, if the cohort is from the paper's model.
        formula: The mean that our own methods fit.
        abnormal: The same subjects under each pattern and magnitude.
        graph: The space that the methods are given, which is the true one unless it is shuffled.
    """

    scenario: Mapping[str, Any]
    cohort: Cohort
    truth: Prediction
    parameters: Truth | None
    formula: str
    graph: Space
    reference: Group
    held_out: Group
    abnormal: dict[tuple[str, str], Group]

    def observed(self, group: Group) -> Cohort:
        """A group, as the methods see it."""
        cohort = self.cohort.take(group.rows)
        return replace(cohort, values=cohort.values + group.shift, space=self.graph)

    @cached_property
    def everyone(self) -> Everyone:
        """The reference, the held-out subjects and each abnormal group, one after another."""
        groups = [self.reference, self.held_out, *self.abnormal.values()]
        rows, sizes = np.concatenate([g.rows for g in groups]), [len(g.rows) for g in groups]
        first = self.cohort.visit[rows] == 1
        ids = subject_ids(int(first.sum()))[first.cumsum() - 1]
        cohort = replace(self.cohort.take(rows), subject=ids, space=self.graph)
        ends = np.cumsum([0, *sizes])
        for group, (start, stop) in zip(groups[2:], pairwise(ends[2:]), strict=True):
            cohort.values[start:stop] += group.shift
        bounds = zip(
            pairwise(ends), pairwise(np.flatnonzero(first).searchsorted(ends)), strict=True
        )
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
    """The first subjects are the reference, the next are held out, and the last are abnormal."""
    sizes = [scenario["subjects"][role] for role in ("reference", "held_out", "abnormal")]
    population = population_of(scenario, sum(sizes), seeds)
    cohort, regions = population.cohort, len(population.cohort.space)
    role = np.repeat(np.arange(3), sizes)[cohort.subject_index]
    unit = population.sd if scenario.get("lesion_unit") == "sd" else 1.0
    masks = {
        pattern: _mask(population, pattern, size, seeds.stream(pattern))
        for pattern, size in scenario["patterns"].items()
    }
    shifts = {
        (pattern, magnitude): masks[pattern] * scenario["magnitudes"][magnitude] * unit
        for pattern, magnitude in product(masks, scenario["magnitudes"])
    }
    roles = [np.flatnonzero(role == number) for number in range(3)]
    groups = [Group(rows, np.zeros(regions)) for rows in roles[:2]]
    groups += [Group(roles[2], shift) for shift in shifts.values()]
    if scenario["dropout"]:
        groups = _after_dropout(groups, population, unit, scenario, seeds.stream("dropout"))
    graph = cohort.space
    if scenario["graph"] == "shuffled" and graph.edges is not None:
        graph = replace(graph, edges=seeds.stream("graph").permutation(regions)[graph.edges])
    reference, held_out, *lesioned = groups
    abnormal = dict(zip(shifts, lesioned, strict=True))
    known = population.truth, population.parameters, population.formula
    return Replicate(scenario, cohort, *known, graph, reference, held_out, abnormal)


def _after_dropout(
    groups: list[Group],
    population: Population,
    unit: np.ndarray | float,
    scenario: Mapping[str, Any],
    rng: np.random.Generator,
) -> list[Group]:
    """Dropout depends on what was observed, so each lesion has its own, from common chances."""
    cohort = population.cohort
    burden = np.zeros((len(groups), len(cohort)))
    for own, (rows, shift) in zip(burden, groups, strict=True):
        own[rows] = np.abs((population.residual[rows] + shift) / unit).mean(axis=1)
    kept = kept_visits(cohort, burden, scenario["dropout"], rng.random(len(cohort)))
    return [Group(rows[own[rows]], shift) for own, (rows, shift) in zip(kept, groups, strict=True)]


def _mask(population: Population, pattern: str, size: int, rng: np.random.Generator) -> np.ndarray:
    """(regions,) Where a lesion lies."""
    space = population.cohort.space
    if size >= len(space):
        raise InputError(
            f"patterns.{pattern} is {size}, but a lesion must spare some of the {len(space)} "
            "regions. Lower it."
        )
    if pattern == "localized" and population.parameters is None:
        return connected_lesion(rng, space, size)
    return lesion(rng, len(space), pattern, size)
