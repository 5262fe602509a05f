import numpy as np
import pytest

from normfield.studies._contract import Seeds
from normfield.studies.stgp._methods import METHODS
from normfield.studies.stgp._simulate import simulate
from tests.models.stgp.phantoms import SECTION, design


def run(scenario, replicates):
    """Each method's mean of each metric."""
    values = {method: {} for method in SECTION["methods"]}
    for replicate in range(1, replicates + 1):
        seeds = Seeds(0, scenario, replicate)
        data = simulate(design(scenario), seeds)
        for method, own in SECTION["methods"].items():
            settings = SECTION["settings"] | own
            run_method = METHODS[settings.pop("uses", method)]
            for row in run_method(data, settings, seeds.stream(method)):
                values[method].setdefault(row.metric, []).append(row.value)
    return {m: {k: np.mean(v) for k, v in rows.items()} for m, rows in values.items()}


@pytest.mark.parametrize(("scenario", "replicates"), [("study_1", 3), ("study_2", 1)])
def test_each_stage_improves_the_forecast(scenario, replicates):
    means = run(scenario, replicates)
    assert means["stgp"]["rtmspe"] < means["fpca"]["rtmspe"] < means["mean"]["rtmspe"]
    assert means["true_clusters"]["adjusted_rand"] == 1
    assert means["stgp"]["rtmspe"] < 1.01 * means["true_clusters"]["rtmspe"]
    assert 0.92 < means["stgp"]["coverage"] < 0.97
    if scenario == "study_1":
        assert means["stgp"]["rtmspe"] <= 0.55 * means["mean"]["rtmspe"]
        assert means["stgp"]["least_canonical_correlation"] > 0.9
