"""The subjects of one replicate, before they are given roles, lesions or dropout."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from normfield._design import Design
from normfield.cohort import Cohort
from normfield.generators import Truth, departed, reference_cohort
from normfield.prediction import Prediction
from normfield.studies._contract import Seeds
from normfield.studies.normative._scenarios import DEPARTURES, source_module, source_of


@dataclass(frozen=True, eq=False)
class Population:
    """Healthy subjects in random order, with every cell measured.

    Attributes:
        truth: Those of the true ``expected``, ``fitted`` and ``deviation`` that are known.
        formula: The covariates of the normative mean.
        parameters: The coefficients and effects, if the cohort is from the paper's model.
        known_sd: (regions,) The SD about the normative mean, if the source knows it.
    """

    cohort: Cohort
    truth: Prediction
    formula: str
    parameters: Truth | None = None
    known_sd: np.ndarray | None = None

    @cached_property
    def residual(self) -> np.ndarray:
        """(visits, regions) The values less the true mean, or else less a least-squares fit."""
        values, covariates = self.cohort.values, self.cohort.covariates
        if self.truth.expected is not None:
            return values - self.truth.expected
        x = Design.learn(self.formula, covariates).matrix(covariates)
        return values - x @ np.linalg.lstsq(x, values)[0]

    @property
    def sd(self) -> np.ndarray:
        """(regions,) The population SD, in which a lesion's magnitude may be given."""
        return self.residual.std(axis=0) if self.known_sd is None else self.known_sd


def population_of(design: Mapping[str, Any], subjects: int, seeds: Seeds) -> Population:
    """So many subjects from the design's source."""
    rng = seeds.stream("cohort")
    if source := source_of(design):
        return import_module(source_module(source)).population(design, subjects, rng)
    cohort, parameters = reference_cohort(design, subjects, rng)
    if any(map(design.get, DEPARTURES)):
        cohort, truth = departed(cohort, parameters, design, seeds.stream("departures"))
    else:
        truth = Prediction(
            expected=parameters.expected, fitted=parameters.fitted, deviation=parameters.u
        )
    return Population(cohort, truth, design["formula"], parameters)
