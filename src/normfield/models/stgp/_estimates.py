"""Everything that a fit estimates. ``_fitted`` adds the behaviour."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from normfield.models.stgp._calibration import Calibration
from normfield.models.stgp._components import Components
from normfield.models.stgp._local import LocalCovariance
from normfield.models.stgp._mean import MeanBasis


@dataclass(frozen=True, eq=False)
class Estimates:
    """The three terms of the paper's equation 5, in the data's units.

    Attributes:
        names: The names of the cohort's locations.
        modelled: (all locations,) A mask of the locations that every other array covers.
        elapsed: Whether psi's time runs from each subject's first visit.
        basis: The columns of the mean mu.
        coefficients: (columns of ``basis``, locations) Their coefficients.
        components: The eigenfunctions psi and the variances of the scores xi.
        local: The covariance of epsilon.
        calibration: The corrections to the forecast that held-out subjects called for.
        eigenvalues: All those of the individual curves' covariance.
        theta_error: (clusters, parameters) The standard errors of ``local.theta``.
        search: The ``clusters, penalty, bic`` of each mixture tried.
        facts: The diagnostics.
    """

    names: tuple[str, ...]
    modelled: np.ndarray
    elapsed: bool
    basis: MeanBasis
    coefficients: np.ndarray
    components: Components
    local: LocalCovariance
    calibration: Calibration
    eigenvalues: np.ndarray
    theta_error: np.ndarray
    search: pd.DataFrame
    facts: dict[str, Any]

    def at_all_locations(self, values: np.ndarray) -> np.ndarray:
        """Widen (..., modelled locations) to all locations, with NaN at the others."""
        if self.modelled.all():
            return values
        wide = np.full((*values.shape[:-1], len(self.modelled)), np.nan)
        wide[..., self.modelled] = values
        return wide
