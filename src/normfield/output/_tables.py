"""A prediction as the tidy tables ``scores``, ``maps`` and ``subjects``."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from normfield.atlas import identify
from normfield.cohort import Cohort
from normfield.evaluate import Z95
from normfield.prediction import Prediction

SCORES = (
    *("observed", "expected", "expected_sd", "z_population", "centile"),
    *("forecast", "forecast_sd", "z_change", "z_fitted"),
    *("fitted", "fitted_sd"),
)
MAPS = ("deviation", "deviation_sd", "p_abnormal")
BURDEN = ("mean_abs_z", "max_abs_z", "share_extreme", "top5_abs_z")
SUBJECTS = (*BURDEN, "p_value")

_TOP = 5


def cell_arrays(cohort: Cohort, prediction: Prediction) -> dict[str, np.ndarray]:
    """(visits, locations) The measurements, the model's arrays, and the scores that it gives."""
    return {"observed": cohort.values, **prediction.cells, **prediction.scores(cohort.values)}


def score_tables(
    cohort: Cohort, prediction: Prediction, flags: np.ndarray | None = None
) -> dict[str, pd.DataFrame]:
    """``scores``, ``maps``, ``subjects`` and the model's further tables.

    ``flags`` (visits,) is text on what is in doubt about each visit, for a last column.
    """
    arrays = cell_arrays(cohort, prediction)
    return {
        "scores": scores_table(cohort, arrays, flags),
        "maps": maps_table(cohort, prediction),
        "subjects": subjects_table(cohort, arrays, prediction, flags),
        **prediction.tables,
    }


def scores_table(
    cohort: Cohort, arrays: Mapping[str, np.ndarray], flags: np.ndarray | None = None
) -> pd.DataFrame:
    """A row for each visit and location."""
    width = len(cohort.space)
    keys = {
        "subject": labels(cohort.subjects, np.repeat(cohort.subject_index, width)),
        "visit": np.repeat(cohort.visit, width),
        "time": np.repeat(cohort.time, width),
        "region": labels(cohort.space.names, np.tile(np.arange(width), len(cohort))),
    }
    frame = _frame(keys, SCORES, {name: arrays[name] for name in SCORES if name in arrays})
    if flags is not None:
        codes, texts = pd.factorize(pd.Series(flags).mask(flags == ""))
        frame["flags"] = labels(texts, np.repeat(codes, width))
    return frame


def maps_table(cohort: Cohort, prediction: Prediction) -> pd.DataFrame:
    """A row for each subject and location."""
    owner, place = np.indices((len(cohort.subjects), len(cohort.space))).reshape(2, -1)
    keys = {"subject": labels(cohort.subjects, owner), "region": labels(cohort.space.names, place)}
    return _frame(keys, MAPS, prediction.maps)


def subjects_table(
    cohort: Cohort,
    arrays: Mapping[str, np.ndarray],
    prediction: Prediction,
    flags: np.ndarray | None = None,
) -> pd.DataFrame:
    """A row for each subject."""
    keys = {"subject": cohort.subjects, "visits": cohort.visit_counts}
    summaries = burden(cohort, arrays["z_population"]) if "z_population" in arrays else {}
    frame = _frame(keys, SUBJECTS, summaries | prediction.subjects)
    if flags is not None:
        merged = pd.Series(
            [_merged(own) for own in np.split(flags, cohort.first_rows[1:])], dtype=str
        )
        frame["flags"] = merged.mask(merged == "")
    return frame


def harmonised_table(cohort: Cohort, values: np.ndarray) -> pd.DataFrame:
    """A wide table that ``normfield fit`` reads: a row for each visit.

    Atlas measures outside the model are left out, lest they pass for harmonised ones.
    """
    keys = pd.DataFrame({"subject": cohort.subject, "visit": cohort.visit, "time": cohort.time})
    taken = {*keys, *cohort.space.names}
    covariates = cohort.covariates[
        [c for c in cohort.covariates if c not in taken and not identify(str(c))]
    ]
    measures = pd.DataFrame(values, columns=list(cohort.space.names))
    return pd.concat([keys, covariates.reset_index(drop=True), measures], axis=1)


def burden(cohort: Cohort, z: np.ndarray) -> dict[str, np.ndarray]:
    """(subjects,) Summaries of |z|, pooled over a subject's visits and locations."""
    size = np.nan_to_num(np.abs(z), posinf=np.inf)

    def total(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values.sum(axis=1), cohort.first_rows)

    n = total(~np.isnan(z))
    n = np.where(n > 0, n, np.nan)
    largest = _largest(cohort, size, _TOP)
    return {
        "mean_abs_z": total(size) / n,
        "max_abs_z": np.where(np.isnan(n), np.nan, largest[:, 0]),
        "share_extreme": total(size > Z95) / n,
        "top5_abs_z": largest.sum(axis=1) / np.minimum(n, _TOP),
    }


def labels(names: np.ndarray | tuple[str, ...], codes: np.ndarray) -> pd.Categorical:
    """``names[codes]``, without a string for every row."""
    return pd.Categorical.from_codes(codes, categories=pd.Index(names, dtype=str), validate=False)


def _frame(
    keys: Mapping[str, object], columns: tuple[str, ...], arrays: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """The keys, the fixed columns (empty where the model gives none), then the model's own."""
    values = dict.fromkeys(columns, np.nan) | {k: np.ravel(array) for k, array in arrays.items()}
    return pd.DataFrame({**keys, **values}, copy=False)


def _merged(flags: np.ndarray) -> str:
    """Each flag of a subject's visits, once."""
    each = (flag.strip() for text in flags if text for flag in text.split(";"))
    return ";".join(dict.fromkeys(each))


def _largest(cohort: Cohort, size: np.ndarray, m: int) -> np.ndarray:
    """(subjects, m) Each subject's largest values, in descending order, padded with 0."""
    by_visit = np.partition(np.pad(size, ((0, 0), (m, 0))), -m, axis=1)[:, -m:].ravel()
    descending = by_visit[np.lexsort((-by_visit, np.repeat(cohort.subject_index, m)))]
    return descending[m * cohort.first_rows[:, None] + np.arange(m)]
