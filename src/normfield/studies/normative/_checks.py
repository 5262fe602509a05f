"""Hold what a user's code returns to the shapes and ranges of a ``Prediction``."""

from dataclasses import replace
from typing import Any

import numpy as np

from normfield.cohort import Cohort
from normfield.prediction import Prediction
from normfield.studies._contract import ContractError

OF_VISITS = (
    *("expected", "expected_sd", "expected_se"),
    *("forecast", "forecast_sd", "fitted", "fitted_sd"),
)
OF_MAPS = ("deviation", "deviation_sd", "p_abnormal")
OF_SUBJECTS = ("p_value",)


def shaped(prediction: Prediction, cohort: Cohort, name: str) -> Prediction:
    """The prediction with float arrays; a ``ContractError`` if one does not fit the cohort.

    Args:
        name: Who made it, as the subject of a sentence.
    """
    subjects, regions = len(cohort.subjects), len(cohort.space)
    shapes = {
        OF_VISITS: ((len(cohort), regions), "visits, regions"),
        OF_MAPS: ((subjects, regions), "subjects, regions"),
        OF_SUBJECTS: ((subjects,), "subjects,"),
    }
    arrays: dict[str, Any] = {
        key: as_array(given, shape, axes, f"{name} gave '{key}'")
        for keys, (shape, axes) in shapes.items()
        for key in keys
        if (given := getattr(prediction, key)) is not None
    }
    for key in arrays:
        if key.endswith(("_sd", "_se")) and key[:-3] not in arrays:
            raise ContractError(f"{name} gave '{key}' without '{key[:-3]}'. Give both.")
    return replace(prediction, **arrays)


def as_array(given: Any, shape: tuple[int, ...], axes: str, what: str) -> np.ndarray:
    """An array of floats with exactly this shape. Broadcasting would hide a transposed one."""
    try:
        array = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise ContractError(f"{what} as something other than an array of numbers.") from None
    if array.shape != shape:
        raise ContractError(f"{what} with the shape {array.shape}, not ({axes}) = {shape}.")
    return array


def usable(prediction: Prediction, cohort: Cohort, name: str) -> Prediction:
    """The prediction, if it can be measured. A bad number is a ``ValueError``: a failed fit."""
    if not isinstance(prediction, Prediction):
        raise ContractError(
            f"{name} must predict a normfield.Prediction, not {type(prediction).__name__}."
        )
    prediction = shaped(prediction, cohort, name)
    keys = (*OF_VISITS, *OF_MAPS, *OF_SUBJECTS)
    arrays = {key: array for key in keys if (array := getattr(prediction, key)) is not None}
    for key, distribution in prediction.distributions.items():
        z = distribution.score(cohort.values)
        arrays[key] = as_array(z, cohort.values.shape, "visits, regions", f"{name} gave '{key}'")
    if not arrays:
        raise ContractError(f"{name} predicted nothing. Give at least one array.")
    for key, array in arrays.items():
        due = array[cohort.visit > 1] if key.startswith(("forecast", "z_change")) else array
        if not np.isfinite(due).all():
            raise ValueError(f"'{key}' has {np.sum(~np.isfinite(due))} missing or infinite values")
        if key.endswith(("_sd", "_se")) and (due < 0).any():
            raise ValueError(f"'{key}' has negative values")
        if key in ("expected_sd", "forecast_sd", "fitted_sd") and (due == 0).any():
            raise ValueError(f"'{key}' has zeros, which give no z-score")
        if key.startswith("p_") and ((due < 0) | (due > 1)).any():
            raise ValueError(f"'{key}' has values outside 0 to 1")
    return prediction
