"""Splitting subjects into folds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from normfield._design import Design, labels
from normfield._errors import InputError, count, listing
from normfield._messages import log
from normfield.cohort import Cohort


def categories(
    cohort: Cohort, formulas: Sequence[str | None], named: Sequence[str]
) -> dict[str, np.ndarray]:
    """(visits,) The site, and each category among the formulas' and the ``named`` covariates."""
    levels = {} if cohort.site is None else {"site": cohort.site}
    for formula in filter(None, dict.fromkeys(formulas)):
        encoders = (e for term in Design.learn(formula, cohort.covariates).terms for e in term)
        levels |= {e.column: labels(cohort.covariates, e.column) for e in encoders if e.kind == "C"}
    texts = [c for c in named if not pd.api.types.is_numeric_dtype(cohort.covariates[c])]
    return levels | {column: labels(cohort.covariates, column) for column in texts}


def assign(cohort: Cohort, levels: dict[str, np.ndarray], folds: int, seed: int) -> np.ndarray:
    """(visits,) Each visit's fold, from 1. Subjects are dealt out in order of their levels."""
    subjects = len(cohort.subjects)
    if not 2 <= folds <= subjects:
        raise InputError(
            f"--folds must be at least 2, and at most the number of subjects ({subjects:,}); "
            f"got {folds}."
        )
    strata = [values[cohort.first_rows] for values in reversed(levels.values())]
    order = np.lexsort((np.random.default_rng(seed).permutation(subjects), *strata))
    fold = np.empty(subjects, dtype=int)
    fold[order] = np.arange(subjects) % folds + 1
    return fold[cohort.subject_index]


def scorable(cohort: Cohort, levels: dict[str, np.ndarray], fold: np.ndarray) -> np.ndarray:
    """(visits,) False for a subject with a level or site that no other fold has, who is named."""
    stranded = np.zeros(len(cohort), dtype=bool)
    for column, values in levels.items():
        alone = pd.Series(fold).groupby(values).transform("nunique").to_numpy() == 1
        if alone.any():
            who = pd.unique(cohort.subject[alone])
            log.warning(
                f"Only one fold has {column} {listing(np.unique(values[alone]))}, so "
                f"{count(len(who), 'subject')} cannot be held out: {listing(who, most=20)}. "
                "They are in every fit, and count as unscored."
            )
            stranded |= alone
    keep = ~np.logical_or.reduceat(stranded, cohort.first_rows)[cohort.subject_index]
    if not keep.any():
        raise InputError(
            f"No subject can be held out: each has a level of {listing(levels)} that no other "
            "fold has. Merge rare levels, or drop the column."
        )
    return keep
