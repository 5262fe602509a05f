"""One replicate: a phantom cohort, split into training and test subjects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from normfield._errors import InputError
from normfield.cohort import Cohort
from normfield.generators import draw_phantom
from normfield.studies._contract import Seeds


@dataclass(frozen=True)
class Replicate:
    """The two cohorts, and the true (times, voxels, components) eigenfunctions and clusters."""

    number: int
    design: Mapping[str, Any]
    train: Cohort
    test: Cohort
    eigenfunctions: np.ndarray
    cluster: np.ndarray


def simulate(scenario: Mapping[str, Any], seeds: Seeds) -> Replicate:
    """Subjects are exchangeable, so the first ``train`` of them are a random split."""
    if scenario["train"] >= scenario["subjects"]:
        raise InputError("In the study stgp, train must be below subjects, to leave a test set.")
    if any(len(term["direction"]) != len(scenario["shape"]) for term in scenario["eigenfunctions"]):
        raise InputError("In the study stgp, each direction needs one number an axis of shape.")
    phantom = draw_phantom(scenario, seeds.stream("cohort"), seeds.shared("truth"))
    cohort, training = phantom.cohort, phantom.cohort.subject_index < scenario["train"]
    train, test = cohort.take(training), cohort.take(~training)
    truth = phantom.eigenfunctions, phantom.cluster
    return Replicate(seeds.replicate, dict(scenario), train, test, *truth)
