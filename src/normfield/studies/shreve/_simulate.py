"""One replicate: the same subjects as in every other, measured anew."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from normfield.cohort import Cohort
from normfield.generators import ShreveTruth, draw_truth, measure
from normfield.studies._contract import Seeds


@dataclass(frozen=True)
class Data:
    """A cohort and its truth.

    Attributes:
        held_out: (visits, locations) The cells of last visits that the first prediction
            scenario hides; None where the scenario is about estimation only.
    """

    cohort: Cohort
    truth: ShreveTruth
    held_out: np.ndarray | None


def simulate(scenario: Mapping[str, Any], seeds: Seeds) -> Data:
    truth = draw_truth(scenario, seeds.shared("truth"))
    cohort = measure(truth, scenario, seeds.stream("measurements"))
    if not scenario["held_out"]:
        return Data(cohort, truth, None)
    rng, held_out = seeds.stream("held out"), np.zeros(cohort.values.shape, dtype=bool)
    for last in cohort.last_rows:
        measured = np.flatnonzero(~np.isnan(cohort.values[last]))
        held_out[last, rng.permutation(measured)[: scenario["held_out"]]] = True
    return Data(cohort, truth, held_out)
