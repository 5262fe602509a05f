"""The limits that chance allows, against simulation."""

import numpy as np
import pandas as pd
import pytest

from normfield import Cohort, Space
from normfield.validation import calibration

SUBJECTS, REGIONS = 200, 15


def scored(rng):
    """Standard normal scores that are dependent over regions and over two visits."""
    lasting = 0.6 * rng.standard_normal((SUBJECTS, 1)) + 0.64 * rng.standard_normal(
        (SUBJECTS, REGIONS)
    )
    z = np.repeat(lasting, 2, axis=0) + 0.48 * rng.standard_normal((2 * SUBJECTS, REGIONS))
    gap = np.column_stack([np.zeros(SUBJECTS), rng.choice([0.3, 3.5], SUBJECTS)]).ravel()
    age, subject = np.repeat(rng.uniform(20, 80, SUBJECTS), 2) + gap, np.arange(2 * SUBJECTS) // 2
    space = Space(tuple(f"r{k}" for k in range(REGIONS)))
    site = np.array(list("ABCD"))[subject % 4]
    return Cohort(z, subject.astype(str), age, pd.DataFrame({"age": age}), space, site), z


def test_true_scores_pass_the_limits_at_most_once_in_twenty():
    rng, rounds = np.random.default_rng(0), 150
    table = pd.concat(calibration(*scored(rng)) for _ in range(rounds))
    outside = ~table["value"].between(table["low"], table["high"])
    rates = outside.groupby([table["by"], table["statistic"]]).mean()
    assert rates.max() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / rounds)
    assert rates.mean() > 0.02  # and the limits are not idle


@pytest.mark.parametrize(("by", "group"), [("region", "r4"), ("site", "C"), ("gap", "3.5 to 3.5")])
def test_a_fault_is_found_where_it_is(by, group):
    cohort, z = scored(np.random.default_rng(1))
    where = {
        "region": np.arange(REGIONS) == 4,
        "site": (cohort.site == "C")[:, None],
        "gap": (cohort.elapsed > 1)[:, None],
    }
    z = z * np.where(where[by], 1.6, 1)
    if by == "gap":
        z[cohort.first_rows] = np.nan
    worst = calibration(cohort, z).set_index(["by", "statistic"]).loc[by, "variance"]
    assert (worst["group"], worst["far"]) == (group, True)
    assert worst["value"] == pytest.approx(1.6**2, rel=0.25)
