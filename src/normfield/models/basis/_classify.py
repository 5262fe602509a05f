"""Stratified cross-validation of the classifier, beside a baseline on raw voxels."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from normfield._errors import InputError, listing, suggestion
from normfield.cohort import Cohort
from normfield.evaluate import auroc
from normfield.models.basis._probit import train

Features = Callable[[np.ndarray], np.ndarray]
"""A fold's test subjects, as a mask -> (subjects, features), learned without them."""


def labelled(
    cohort: Cohort, column: str, classes: Sequence[str], folds: int
) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """Each subject's first visit in either class: its row, whether it is positive, the classes."""
    if column not in cohort.covariates:
        known = [str(name) for name in cohort.covariates]
        hint = suggestion(column, known) if known else "Add it to the table."
        raise InputError(f"There is no column '{column}' to classify. {hint}")
    labels = np.array([_text(value) for value in cohort.covariates[column]])
    present = sorted({str(label) for label in labels} - {""})
    for label in classes:
        if label not in present:
            raise InputError(f"No image has '{label}' in '{column}'. {suggestion(label, present)}")
    if not classes and len(present) != 2:
        raise InputError(
            f"The classifier needs two classes, and '{column}' has {len(present)}"
            + (f": {listing(present)}" if present else "")
            + ". Fit to both, and choose them with --option classes=NEGATIVE,POSITIVE."
        )
    pair = tuple(classes or present)
    rows = np.flatnonzero(np.isin(labels, pair))
    rows = rows[np.unique(cohort.subject_index[rows], return_index=True)[1]]
    for label in pair:
        if (count := int(np.sum(labels[rows] == label))) < folds:
            fix = f"Give --option folds={count}, or add" if count > 1 else "Add"
            raise InputError(
                f"The class '{label}' of '{column}' has {count} subject{'s' * (count != 1)}, too "
                f"few for {folds} folds, which each need one. {fix} subjects."
            )
    return rows, labels[rows] == pair[1], pair


def _text(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def stratified(positive: np.ndarray, folds: int, rng: np.random.Generator) -> np.ndarray:
    """(folds, subjects) Masks of the test subjects; each class is dealt evenly."""
    shuffled = rng.permutation(len(positive))
    fold = np.empty(len(positive), dtype=int)
    fold[shuffled[np.argsort(positive[shuffled], kind="stable")]] = np.arange(len(fold)) % folds
    return fold == np.arange(folds)[:, None]


def fold_aurocs(
    features: Features, positive: np.ndarray, tests: np.ndarray, *, ard: bool = True
) -> Iterator[float]:
    """Each fold's AUROC. Scores are not pooled, as each fold has its own classifier."""
    for test in tests:
        x = features(test)
        classifier = train(x[~test], positive[~test], ard=ard)
        yield auroc(classifier.margin(x[test]), positive[test])


def voxel_features(images: np.ndarray) -> Features:
    """Raw voxels, rotated onto the axes that the training images span.

    Coefficients that share one prior variance have the same posterior mean in either frame.
    """
    centred = images - images.mean(axis=0)
    kernel = centred @ centred.T

    def features(test: np.ndarray) -> np.ndarray:
        cross = kernel[:, ~test] - kernel[np.ix_(~test, ~test)].mean(axis=0)
        cross -= cross.mean(axis=1, keepdims=True)
        values, vectors = eigh(cross[~test])
        spanned = values > 1e-10 * values[-1]
        return cross @ vectors[:, spanned] / np.sqrt(values[spanned])

    return features
