"""A fit's check on itself: are its own reference's scores near N(0, 1)?"""

import numpy as np

from normfield.cohort import Cohort, chunks
from normfield.models.normative import Normative
from normfield.validation._calibration import calibration, describe

_MOST_CELLS = 1_000_000


def miscalibration(fitted: Normative, reference: Cohort, name: str, seed: int) -> list[str]:
    """A note, if the scores are far off in some region, age band or site.

    A large reference is judged by a sample of its subjects.
    """
    share = max(_MOST_CELLS / reference.values.size, 200 / len(reference.subjects))
    if share < 1:
        picked = np.random.default_rng(seed).random(len(reference.subjects)) < share
        reference = reference.take(picked[reference.subject_index])
    z = np.vstack([_as_if_new(fitted, reference.take(rows)) for rows in chunks(reference)])
    if (gross := fitted.tables().get("outliers")) is not None:  # these have a note of their own
        z[np.isin(reference.subject, gross["subject"])] = np.nan
    table = calibration(reference, z)
    if not table["far"].any():
        return []
    faults = "; ".join(describe(row) for _, row in table[table["far"]].iterrows())
    fix = (
        "Look for a covariate or site that the formula lacks, and for failed scans."
        if name == "extended"
        else "--model extended gives each region its own spread, skew and tails."
    )
    return [f"The reference's own z-scores are far from N(0, 1): {faults}. {fix}"]


def _as_if_new(fitted: Normative, cohort: Cohort) -> np.ndarray:
    """A fitted visit of leverage h varies by 1 - h about its mean, and is scored against 1 + h."""
    prediction = fitted.predict(cohort, detect=False)
    z = prediction.scores(cohort.values)["z_population"]
    if prediction.expected_se is None or prediction.expected_sd is None:
        return z
    share = (prediction.expected_se / prediction.expected_sd) ** 2  # h / (1 + h)
    return np.where(share < 0.3, z / np.sqrt(np.maximum(1 - 2 * share, 0.4)), np.nan)
