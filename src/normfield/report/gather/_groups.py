"""Who is of the reference, and how a sample of subjects is taken."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.output import SavedModel, fingerprint
from normfield.report._centiles import level_name


@dataclass(frozen=True)
class Groups:
    """Which visits are of the reference, and what to call them and the others.

    Attributes:
        reference: (visits,) Whether the model should find the visit ordinary.
        names: Of the reference, and of the others.
        by_rule: Whether the model's ``--reference`` rule picked them.
        fitted_on: The reference visits, if they are the very ones that the model was fitted to.
    """

    reference: np.ndarray
    names: tuple[str, str]
    by_rule: bool
    fitted_on: Cohort | None


def groups_of(model: SavedModel, cohort: Cohort) -> Groups:
    """Apply the model's rule. Without the rule's column, nobody is known to be of the reference."""
    rule = model.reference
    by_rule = bool(rule) and rule.applies_to(cohort)
    reference = rule.mask(cohort) if by_rule else np.full(len(cohort), not rule)
    names = (str(rule), _others(model, cohort, reference)) if by_rule else ("all subjects",) * 2
    picked = cohort.take(reference)
    is_fitted = len(picked) and fingerprint(picked) == model.fingerprint
    return Groups(reference, names, by_rule, picked if is_fitted else None)


def _others(model: SavedModel, cohort: Cohort, reference: np.ndarray) -> str:
    """``group=patient``, if that is what all visits outside the reference have."""
    columns = [column for column in model.reference.columns if column in cohort.covariates]
    values = cohort.covariates.loc[~reference, columns].drop_duplicates()
    if len(model.reference.columns) == 1 and values.shape == (1, 1) and pd.notna(values.iloc[0, 0]):
        return f"{columns[0]}={level_name(values.iloc[0, 0])}"
    return "all others"


def within(cohort: Cohort, order: np.ndarray, visits: float, least: int = 1) -> np.ndarray:
    """(visits,) A mask of the first subjects in ``order``, up to so many visits in all."""
    count = np.searchsorted(np.cumsum(cohort.visit_counts[order]), visits, "right")
    return np.isin(cohort.subject_index, order[: max(count, least)])
