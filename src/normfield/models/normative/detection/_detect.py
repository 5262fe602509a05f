"""All that detection says about some subjects."""

import numpy as np

from normfield.models.normative._data import Data
from normfield.models.normative.detection._detector import Detector
from normfield.models.normative.detection._evidence import weigh
from normfield.models.normative.detection._locate import locate_shift
from normfield.models.normative.detection._null import p_values
from normfield.prediction import Prediction


def detect(
    detector: Detector, null: np.ndarray, data: Data, subjects: np.ndarray | None = None
) -> Prediction:
    """``p_abnormal``, ``p_value``, and each visit's ``log_density`` in the units of ``data``.

    Args:
        detector: The tests.
        null: From ``fit_null``. If it is empty, there is no ``p_value``.
        data: The subjects' visits.
        subjects: A (subjects,) mask of those to test. The others get NaN. By default all are.
    """
    wanted = np.ones(len(data.counts), dtype=bool) if subjects is None else subjects
    p_abnormal = np.full((len(wanted), len(detector.sd)), np.nan)
    p_value, log_density = np.full(len(wanted), np.nan), np.full(len(data.y), np.nan)
    if wanted.any():
        some, places = data.take(wanted), np.flatnonzero(wanted)
        densities, statistics = np.empty(len(some.y)), np.empty((len(places), 2))
        for evidence in weigh(detector.point, some, detector.batch, densities):
            information = detector.patch_information(evidence)
            p_abnormal[places[evidence.subjects]] = locate_shift(detector, evidence, information)
            if len(null):
                statistics[evidence.subjects] = detector.statistics(evidence, information)
        log_density[np.repeat(wanted, data.counts)] = densities
        if len(null):
            p_value[places] = p_values(statistics, null)
    return Prediction(
        p_abnormal=p_abnormal, p_value=p_value if len(null) else None, log_density=log_density
    )
