"""Cohorts from departures of the paper's model, a user's function, a model file or a table."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse.csgraph import connected_components

import normfield
from normfield._errors import InputError
from normfield.generators import connected_lesion
from normfield.studies._batch import generate
from tests.studies.running import EXAMPLES, carry_out, normative

OURS = {"regionwise": {}}
MANY = {"subjects": {"reference": 20_000}, "visits": [2, 2]}


def replicate(number=1, **design):
    return generate(normative(OURS, {"s": design}).spec("s"), number)


def residuals(**design):
    data = replicate(**MANY, **design)
    return data, data.cohort.values - data.truth.expected


@pytest.fixture(scope="module")
def plain():
    return residuals()[1]


def test_skew_is_that_of_a_lognormal_and_keeps_the_variance(plain):
    data, residual = residuals(skew=0.4)
    assert stats.skew(residual[::2]).mean() == pytest.approx(stats.lognorm(0.4).stats("s"), abs=0.1)
    np.testing.assert_allclose(residual.var(axis=0), plain.var(axis=0), rtol=0.04)
    assert data.truth.deviation is None


def test_the_spread_grows_by_the_stated_factor(plain):
    data, residual = residuals(spread_growth=1.0)
    slope = np.polyfit(data.cohort.time, np.log(residual[:, 0] / plain[:, 0]), 1)[0]
    assert np.exp(25 * slope) == pytest.approx(2)


def test_drift_adds_a_variance_in_proportion_to_the_gap(plain):
    data, residual = residuals(drift=0.5)
    added, gap = residual - plain, data.cohort.elapsed[1::2, None]
    np.testing.assert_allclose(added[::2], 0, atol=1e-9)
    assert stats.kstest((added[1::2] / np.sqrt(0.25 * gap)).ravel(), "norm").pvalue > 1e-3


def test_homologues_share_the_stated_part_of_the_map(plain):
    data, residual = residuals(homologue_share=0.8, rho=0)
    assert np.corrcoef(data.truth.deviation.T)[1, [2, 4]] == pytest.approx([0, 0.8], abs=0.03)
    left = residual - data.truth.deviation[data.cohort.subject_index]
    np.testing.assert_allclose(left.var(axis=0), 0.5**2 + 0.6**2, rtol=0.04)


@given(st.integers(0, 1000), st.integers(1, 6))
def test_a_localized_lesion_is_connected_where_the_graph_allows(seed, size):
    edges = np.array([[0, 1], [1, 2], [2, 3], [1, 4], [5, 6]])
    space = normfield.Space(tuple("abcdefgh"), edges)
    mask = connected_lesion(np.random.default_rng(seed), space, size)
    assert mask.sum() == size
    assert size > 5 or connected_components(space.adjacency()[np.ix_(mask, mask)])[0] == 1


def test_a_generator_gets_its_options_and_its_truth_is_used(here):
    shutil.copy(EXAMPLES / "mine.py", here)
    scenario = {"generator": "mine.py:simulate", "grid": {"df": [3, 300]}}
    study = normative({"regionwise": {}, "oracle": {}}, {"own": scenario | MANY})
    noise = {}
    for df in (3, 300):
        data = generate(study.spec(f"own_df-{df}"), 1)
        lasting = data.truth.expected + data.truth.deviation[data.cohort.subject_index]
        noise[df] = stats.kurtosis((data.cohort.values - lasting).ravel())
        assert study.replicates(f"own_df-{df}") == {"regionwise": 2}
    assert noise[3] > 3 > 0.1 > noise[300]


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ("None", "must return an array of values or a normfield.Cohort"),
        ("visits.values", "not finite"),
        ("np.zeros((6, 120))", "values with the shape (6, 120), not (visits, regions) = (120, 6)"),
        ("replace(visits, values=np.ones((120, 6))).take(slice(9))", "must return 40 subjects"),
        ("np.ones((120, 6)), Prediction(deviation=np.ones(40))", "'deviation' with the shape"),
    ],
)
def test_a_generators_breach_of_the_contract_is_named(here, returned, message):
    (here / "own.py").write_text(
        "import numpy as np\nfrom dataclasses import replace\nfrom normfield import Prediction\n"
        f"def simulate(visits, options, rng):\n    return {returned}\n"
    )
    with pytest.raises(InputError, match=re.escape(message)):
        replicate(generator="own.py:simulate")


@pytest.mark.parametrize(
    ("old", "new", "reruns"),
    [
        ("return 1", "return 10\n    pass", False),
        ("return 2", "return 20", True),
        ("SCALE = 3", "SCALE = 30", True),
        ("return helper()", "return helper() + 1", True),
    ],
)
def test_a_generator_changes_with_what_it_reaches_in_its_file(here, old, new, reruns):
    source = (
        "SCALE = 3\ndef fit():\n    return 1\ndef inner():\n    return 2\n"
        "def helper():\n    return inner()\ndef simulate():\n    return helper()\n"
    )
    study = normative(OURS, {"s": {"generator": "own.py:simulate"}})
    (here / "own.py").write_text(source)
    before = study.spec("s")
    (here / "own.py").write_text(source.replace(old, new))
    assert (study.spec("s") != before) == reruns


@pytest.fixture(scope="module")
def pilot(tmp_path_factory):
    """80 controls and 10 patients, twice each, in volumes of very unequal size on a ring."""
    folder, rng = tmp_path_factory.mktemp("pilot"), np.random.default_rng(0)
    person = np.repeat(np.arange(90), 2)
    table = pd.DataFrame(
        {"id": [f"p{k}" for k in person], "Gender": np.where(person % 2, "F", "M")}
    )
    table["age"] = rng.uniform(20, 40, 90)[person] + np.tile([0, 1], 90)
    table["group"] = np.where(person < 80, "control", "patient")
    sd = np.geomspace(10, 1000, 8)
    residual = 0.8 * rng.standard_normal((90, 8))[person] + 0.6 * rng.standard_normal((180, 8))
    names = [f"v{k}" for k in range(8)]
    table[names] = sd * (20 - 0.1 * table[["age"]].to_numpy() + residual)
    table.to_csv(folder / "pilot.csv", index=False)
    pd.DataFrame({"a": names, "b": np.roll(names, 1)}).to_csv(folder / "ring.csv", index=False)
    reading = {"regions": ["v*"], "graph": str(folder / "ring.csv")}
    source = {"reference": {"group": "control"}}
    normfield.fit(folder / "pilot.csv", out=folder / "pilot.nc", **source, **reading)
    return {
        "model": {"model": str(folder / "pilot.nc")},
        "table": {"table": str(folder / "pilot.csv"), "read": reading, **source},
        "sd": sd,
        "frame": table,
    }


@pytest.mark.parametrize("source", ["model", "table"])
def test_a_lesion_is_in_population_sds_on_the_sources_own_graph(pilot, source):
    data = replicate(**pilot[source], magnitudes={"mild": -1})
    shift = data.abnormal["localized", "mild"].shift
    np.testing.assert_allclose(shift[shift != 0], -pilot["sd"][shift != 0], rtol=0.3)
    assert np.sum((shift != 0) != np.roll(shift != 0, 1)) == 2  # one stretch of the ring
    assert 20 <= data.cohort.time.min() < data.cohort.time.max() < 43
    assert set(data.cohort.covariates["Gender"]) == {"F", "M"}


def test_cohorts_from_a_model_follow_the_designs_visits_and_that_model(pilot):
    data = replicate(**pilot["model"], visits=4, subjects={"reference": 2000})
    assert set(data.cohort.visit_counts) == {4}
    z = normfield.score(pilot["model"]["model"], data.cohort)["scores"]["z_population"]
    assert z.var() == pytest.approx(1, abs=0.2)
    residual = data.cohort.values - data.truth.expected
    lasting = data.truth.deviation[data.cohort.subject_index]
    slope = np.sum(residual * lasting, axis=0) / np.sum(lasting**2, axis=0)
    np.testing.assert_allclose(slope, 1, atol=0.15)  # the true map is in the data, in their units


def test_a_table_lends_each_control_once_and_has_no_map_to_miss(pilot, tmp_path):
    controls = pilot["frame"].query("group == 'control'")["v0"].round(6)
    first, second = (replicate(n, **pilot["table"]).cohort.values[:, 0].round(6) for n in (1, 2))
    assert len(set(first)) == 80
    assert set(first) != set(second) < set(controls)
    summary = carry_out(normative(OURS, {"real": pilot["table"]}), tmp_path)["summary"]
    assert {"z_population_var", "mae"} < set(summary["metric"])
    assert not {"mse", "map_mse"} & set(summary["metric"])


def test_a_design_that_its_source_cannot_give_is_refused(pilot):
    for design, message in [
        (pilot["table"] | {"subjects": {"reference": 70}}, "asks for 85 subjects, but the table"),
        (pilot["model"] | {"baseline_age": [60, 85]}, "the model was fitted on 'age' from 20"),
        (pilot["model"] | {"patterns": {"diffuse": 8}}, "must spare some of the 8 regions"),
        (pilot["model"] | pilot["table"], "give only one of"),
        (pilot["model"] | {"skew": 1}, "cannot be combined with 'model'"),
        (pilot["model"] | {"methods": ["oracle"]}, "the oracle knows the parameters"),
        ({"model": "absent.nc"}, "there is no file 'absent.nc'"),
    ]:
        with pytest.raises(InputError, match=message):
            replicate(**design)
