import json

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from normfield._design import Design, columns_of
from normfield._errors import InputError


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    columns = {"age": rng.uniform(20, 80, 60), "sex": rng.choice(["F", "M"], 60)}
    columns |= {"hand": rng.choice(list("LRA"), 60), "code": rng.integers(3, size=60) * 1.0}
    return pd.DataFrame(columns | {"G&S front-x": rng.uniform(1, 2, 60)})


@pytest.mark.parametrize(
    "formula",
    ["1", "age * sex", "age:sex", "sex * hand + C(code)", "bs(age, df=5) + sex", "poly(age, 3)",
     "age + I(age**2)", "log(`G&S front-x`)"],
)  # fmt: skip
def test_the_matrix_spans_what_formulaics_does(frame, formula):
    ours, theirs = (
        Design.learn(formula, frame).matrix(frame),
        model_matrix(formula, frame).to_numpy(),
    )
    assert ours.shape == theirs.shape
    assert_allclose(ours @ np.linalg.lstsq(ours, theirs)[0], theirs, atol=1e-7)


@given(rows=st.lists(st.integers(0, 59), min_size=1, max_size=5))
def test_a_stored_design_encodes_any_rows_as_the_fit_did(frame, rows):
    design = Design.learn("cr(age) * sex + poly(G&S front-x, 2) + C(code)", frame)
    again = Design.from_json(design.to_json())
    assert_allclose(again.matrix(frame.iloc[rows, ::-1]), design.matrix(frame)[rows], atol=1e-12)


@pytest.mark.parametrize("kind", ["bs", "cr"])
def test_splines_go_on_in_a_straight_line(frame, kind):
    design = Design.learn(f"{kind}(age)", frame)
    beyond = design.matrix(pd.DataFrame({"age": frame["age"].max() + np.array([-1e-3, 0, 10, 20])}))
    assert_allclose((beyond[1] - beyond[0]) * 1e4, beyond[3] - beyond[2], rtol=1e-3, atol=1e-3)


def test_awkward_names_and_letter_case(frame):
    assert columns_of("AGE + G&S front-x:sex", frame.columns) == ("age", "G&S front-x", "sex")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("agee", "Did you mean 'age'"),
        ("age +", "Cannot read"),
        ("age + age^2", "poly"),
        ("y ~ age", "covariates only"),
        ("age - 1", "intercept"),
        ("bs(age, df=2)", "from 3"),
        ("log(sex)", "as a number"),
        ("log(code)", "holds 0"),
        ("age + poly(age, 2) + sex", r"'age', 'poly\(age\)\[1\]' are collinear"),
    ],
)
def test_a_bad_formula_is_explained(frame, formula, message):
    with pytest.raises(InputError, match=message):
        Design.learn(formula, frame)


@pytest.mark.parametrize("wrap", ["{}", "I({})", "{{{}}}", "bs({})", "bs(age, df={})"])
def test_a_formula_runs_no_code(frame, tmp_path, monkeypatch, wrap):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError):
        Design.learn(wrap.format("open('ran', 'w')"), frame)
    assert not list(tmp_path.iterdir())


def test_nor_does_a_stored_one(frame):
    stored = json.loads(Design.learn("age", frame).to_json())
    stored["terms"][0][0]["kind"] = "exit"
    with pytest.raises(InputError, match="unknown transform"):
        Design.from_json(json.dumps(stored)).matrix(frame)


def test_other_codes_are_refused_but_other_case_is_not(frame):
    design = Design.learn("age + sex", frame)
    assert_allclose(design.matrix(frame.assign(sex=frame["sex"].str.lower())), design.matrix(frame))
    with pytest.raises(
        InputError, match="'sex' holds '0', '1', but the model was fitted on 'F', 'M'"
    ):
        design.matrix(frame.assign(sex=(frame["sex"] == "M") * 1.0))
    with pytest.raises(InputError, match="'sex' is 'F' in every"):
        Design.learn("sex", frame.assign(sex="F"))


def test_a_category_of_numbers_stays_a_category():
    frame = pd.DataFrame({"x": np.arange(12.0) ** 2, "dose": np.tile([1.0, 2.0, 5.0], 4)})
    assert Design.learn("x + dose", frame.copy()).names == ("Intercept", "x", "dose")
    coded = frame.astype({"dose": "category"})
    for table, formula in [(coded, "x + dose"), (coded[["dose"]], "dose")]:
        assert Design.learn(formula, table).names[-2:] == ("dose[2]", "dose[5]")


def test_a_bend_holds_no_line_and_spans_a_natural_spline_with_one():
    frame = pd.DataFrame({"age": np.random.default_rng(0).gamma(2, 8, 300) + 5})
    design = Design.learn("age + bend(age)", frame)
    x = design.matrix(frame)
    np.testing.assert_allclose(x.T @ x / 300, np.eye(5), atol=1e-8)
    knots, age = design.terms[1][0].knots, frame["age"].to_numpy()
    inside = (age > knots[0]) & (age < knots[-1])
    curve = CubicSpline(knots, [0, 3, 1, -2, 5], bc_type="natural")(age[inside])
    np.testing.assert_allclose(x[inside] @ np.linalg.lstsq(x[inside], curve)[0], curve, atol=1e-8)
    np.testing.assert_array_equal(Design.from_json(design.to_json()).matrix(frame), x)
