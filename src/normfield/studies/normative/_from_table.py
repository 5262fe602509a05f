"""Subjects drawn, without replacement, from a real table of controls. No true map is known."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from normfield._errors import InputError, count
from normfield._messages import log
from normfield.cohort import Cohort
from normfield.generators import subject_ids
from normfield.inputs import Reference, prepare
from normfield.models import Request
from normfield.prediction import Prediction
from normfield.studies.normative._population import Population


def population(design: Mapping[str, Any], subjects: int, rng: np.random.Generator) -> Population:
    """People keep their own visits, up to the design's most. Nobody takes two roles."""
    keys = ("table", "read", "reference", "formula")
    people = _controls(json.dumps([design.get(key) for key in keys]))
    cohort, available = people.cohort, len(people.cohort.subjects)
    if subjects > available:
        raise InputError(
            f"The design asks for {subjects} subjects, but the table has {available} controls. "
            "Lower subjects.reference, subjects.held_out and subjects.abnormal."
        )
    picked = rng.permutation(available)[:subjects]
    counts = cohort.visit_counts[picked]
    if design["visits"]:
        counts = np.minimum(counts, design["visits"][1])
    rows = [cohort.first_rows[k] + np.arange(n) for k, n in zip(picked, counts, strict=True)]
    drawn = cohort.take(np.concatenate(rows))
    drawn = replace(drawn, subject=np.repeat(subject_ids(subjects), counts))
    return replace(people, cohort=drawn)


@cache
def _controls(description: str) -> Population:
    """The whole table, read as ``normfield fit`` would read it."""
    tables, reading, rule, formula = json.loads(description)
    paths = [tables] if isinstance(tables, str) else tables
    read, (request,) = prepare(
        list(map(os.path.expanduser, paths)),
        reading or {},
        [Request("regionwise", formula)],
        {},
        Reference.parse(rule),
    )
    whole = read.cohort
    complete = np.isfinite(whole.values).all(axis=1)
    if not complete.any():
        raise InputError("Every visit of the table lacks some region. Choose fewer with 'regions'.")
    if not complete.all():
        log.warning(
            f"The study leaves out {count(int((~complete).sum()), 'visit')} of the table that "
            "lack some region."
        )
    cohort = Cohort(
        whole.values, whole.subject, whole.time, whole.covariates, whole.space, whole.site
    )
    people = Population(cohort.take(complete), Prediction(), request.formula or "1")
    return replace(people, known_sd=people.sd)
