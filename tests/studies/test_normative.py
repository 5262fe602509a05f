"""The generator against its settings, and the metrics against what theory says of the oracle."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import yaml

from normfield.generators._normative import kept_visits, lesion, reference_cohort
from normfield.studies._contract import Seeds
from normfield.studies.normative._methods import METHODS
from normfield.studies.normative._simulate import simulate
from tests.models.normative.dense import components

SECTION = yaml.safe_load((Path(__file__).parents[2] / "config.yaml").read_text())["normative"]
DESIGN = SECTION["design"]


def test_the_generator_has_the_models_covariance():
    visit = {"sigma_v": 0.3, "tau_v": 0.5, "rho_v": 0.9}
    spec = DESIGN | {"regions": 4, "visits": [2, 2], "noise_spread": 0.3, "visit_effect": visit}
    cohort, truth = reference_cohort(spec, 20_000, np.random.default_rng(0))
    _, lasting, noise = components(
        spec | visit | {"noise_scale": truth.noise_scale}, cohort.space, format_1=True
    )
    exact = np.kron(np.ones((2, 2)), lasting) + np.kron(np.eye(2), noise)
    found = np.cov((cohort.values - truth.expected).reshape(-1, 8).T)
    error = np.sqrt((exact**2 + np.outer(np.diag(exact), np.diag(exact))) / 20_000)
    assert (np.abs(found - exact) < 4 * error).all()
    gaps = cohort.time[1::2] - cohort.time[::2]
    assert [gaps.min(), gaps.max(), cohort.time[::2].max()] == pytest.approx([0.8, 2, 85], abs=0.01)


def test_dropout_follows_its_logistic_law():
    rng, dropout = np.random.default_rng(0), {"intercept": -2, "age": 0.25, "burden": 0.8}
    cohort, _ = reference_cohort(DESIGN | {"regions": 2, "visits": [3, 5]}, 8000, rng)
    burden = rng.exponential(size=len(cohort))
    kept = kept_visits(cohort, burden, dropout, rng.random(len(cohort)))
    rows = pd.DataFrame(
        {"id": cohort.subject_index, "age": cohort.time, "seen": kept * 1.0, "sum": kept * burden}
    )
    by = rows.groupby("id")
    before = by[["seen", "sum"]].cumsum() - rows[["seen", "sum"]]
    x = np.column_stack(
        [
            (rows["age"] - by["age"].transform("mean")) / by["age"].transform("std"),
            before["sum"] / before["seen"],
        ]
    )
    later = cohort.visit > 1
    found = sm.Logit(~kept[later], sm.add_constant(x[later])).fit(disp=False)
    assert kept[~later].all()
    assert (np.abs(found.params - list(dropout.values())) < 4 * found.bse).all()


def test_a_localized_lesion_is_adjacent_and_may_lie_anywhere():
    rng = np.random.default_rng(0)
    places = {tuple(np.flatnonzero(lesion(rng, 6, "localized", 3))) for _ in range(100)}
    assert places == {(k, k + 1, k + 2) for k in range(4)}


def test_the_oracle_meets_its_theory():
    rows = [
        row
        for replicate in range(40)
        for row in METHODS["oracle"](
            simulate(DESIGN, Seeds(0, "x", replicate)), SECTION["settings"], None
        )
    ]
    found = pd.DataFrame(rows).query("table == 'summary'").groupby("metric")["value"]
    field, lasting, noise = components(
        DESIGN, simulate(DESIGN, Seeds(0, "x", 0)).cohort.space, format_1=True
    )
    unknown = np.diag(field - field @ np.linalg.solve(lasting + noise / 3, field)).mean()
    theory = {
        "map_mse": unknown,
        "map_coverage": 0.95,
        "z_population_var": 1,
        "z_change_var": 1,
        "z_change_tail": 0.05,
    }
    for metric, value in theory.items():
        assert abs(found.mean()[metric] - value) < 4 * found.sem()[metric], metric
    assert found.mean()["mse"] < 1e-20
    assert found.mean()["z_fitted_var"] < 0.7
