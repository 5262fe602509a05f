from dataclasses import replace

import numpy as np
import pytest

from normfield.models.shreve._outliers import REASONS, OutlierRule
from tests.models.shreve.cases import simulated

PAPER = OutlierRule(centre=-0.5, slope=24, jump=5, zeros=True)
NAN = np.nan


@pytest.mark.parametrize(
    ("profile", "interval", "expected"),
    [
        ([70, 71, 95, 70, 69], 0.5, "kept kept jump kept kept"),
        ([95, 71, 70, 70, 69], 0.5, "jump kept kept kept kept"),
        ([70, 71, 70, 70, 45], 0.5, "kept kept kept kept jump"),
        ([70, 71, 95, 70, 69], 2.0, "kept kept kept kept kept"),
        ([70, 74, 70, 74, 70], 0.01, "kept kept kept kept kept"),
        ([70, 0, 70, 70, 69], 0.5, "kept zero kept kept kept"),
        ([NAN, 70, 70, NAN, 99], 0.5, "kept kept kept kept jump"),
        ([NAN, 70, 70, NAN, 90], 0.5, "kept kept kept kept kept"),
        ([99, 70, NAN, 70, 70, 99], 0.5, "jump profile kept profile profile jump"),
    ],
)
def test_the_rule_of_section_2_3(profile, interval, expected):
    reasons = PAPER(interval * np.arange(len(profile)), np.array(profile, float)[:, None])
    assert " ".join(REASONS[reason] for reason in reasons[:, 0]) == expected


def test_slopes_are_centred_on_their_mean_within_subjects():
    cohort = simulated()[1]
    lines = (100.0 * cohort.subject_index + 1 - 3 * cohort.time)[:, None] + np.zeros(4)
    assert OutlierRule.learn(replace(cohort, values=lines), 24, 5, True).centre == pytest.approx(-3)
