import logging

import numpy as np
import pandas as pd
import pytest

import normfield
from normfield import InputError
from normfield.inputs._reference import Reference
from tests.api import cohorts


def fit(data, **keywords):
    return normfield.fit(data, **cohorts.choices("regionwise"), **keywords)


def test_the_reference_is_fitted_alone_and_counted(caplog):
    caplog.set_level(logging.INFO, "normfield")
    frame = cohorts.table()
    picked = fit(frame, reference={"Group": "Control"}, **cohorts.READING)
    alone = fit(frame[frame["group"] == "control"], **cohorts.READING)
    pd.testing.assert_frame_equal(picked.summary(), alone.summary())
    assert "20 of 30 subjects, 60 visits" in caplog.text


@pytest.mark.parametrize(
    ("change", "formula"),
    [
        (lambda t: t, "age + sex"),
        (lambda t: t.assign(sex="F"), "age"),
        (
            lambda t: t.rename(columns={"age": "Age at scan", "sex": "Gender"}),
            "`Age at scan` + Gender",
        ),
        (lambda t: t.rename(columns={"age": "years"}).drop(columns="sex"), "1"),
    ],
)
def test_the_formula_defaults_to_age_and_sex(caplog, change, formula):
    caplog.set_level(logging.INFO, "normfield")
    frame = change(cohorts.table())
    model = normfield.fit(frame, model="regionwise", regions="r??", options=cohorts.NORMATIVE)
    assert model.formula == formula
    assert f'--formula "{formula}"' in caplog.text


def test_a_region_that_is_constant_in_the_reference_is_set_aside(caplog):
    frame = cohorts.table()
    frame.loc[frame["group"] == "control", "r07"] = 2.5
    model = fit(frame, reference="group=control", **cohorts.READING)
    assert "1 constant region of the reference: 'r07'" in caplog.text
    assert set(normfield.score(model, frame)["maps"]["region"]) == set(cohorts.REGIONS) - {"r07"}


def test_reference_rules_combine():
    frame = cohorts.table(sites=("A", "B", "C", "D")).assign(cdr=lambda t: 0.5 * (t["age"] > 75))
    cohort = normfield.read(frame, **cohorts.READING)
    rule = Reference.parse(["scanner=A", "scanner=B", "cdr=0"])
    np.testing.assert_array_equal(
        rule.mask(cohort), frame.eval("scanner in ['A', 'B'] and cdr == 0")
    )


def test_a_subject_who_leaves_the_reference_is_named(caplog):
    frame = cohorts.table()
    frame.loc[2, "group"] = "patient"
    fit(frame, reference="group=control", **cohorts.READING)
    assert "1 subject ('s000'), only some visits" in caplog.text


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"reference": "group"}, "COL=VALUE"),
        ({"reference": "group=healthy"}, "holds 'control', 'patient'"),
        ({"reference": "grup=control"}, "Did you mean 'group'"),
        ({"inference": "nut"}, "Did you mean 'nuts'"),
        ({"seed": -1}, "--seed"),
        ({"atlass": "dk"}, "Did you mean 'atlas'"),
    ],
)
def test_bad_choices_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        fit(cohorts.table(), **cohorts.READING, **keywords)


@pytest.mark.parametrize("read_first", [False, True])
def test_visits_without_a_covariate_are_set_aside_by_name(caplog, read_first):
    frame = cohorts.table()
    frame.loc[frame["id"] == "s004", "sex"] = None
    data, reading = (
        (normfield.read(frame, **cohorts.READING), {}) if read_first else (frame, cohorts.READING)
    )
    model = fit(data, **reading)
    assert "s004" in caplog.text
    caplog.clear()
    assert set(normfield.score(model, data)["subjects"]["subject"]) == set(frame["id"]) - {"s004"}
    assert "s004" in caplog.text


def test_a_cohort_gives_the_model_that_its_table_does():
    frame = cohorts.table()
    cohort = normfield.read(frame, **cohorts.READING)
    expected = normfield.score(fit(frame, **cohorts.READING), frame)["scores"]
    pd.testing.assert_frame_equal(normfield.score(fit(cohort), frame)["scores"], expected)

    shuffled = frame.sample(frac=1, random_state=0)
    by_hand = normfield.Cohort(
        values=shuffled[cohorts.REGIONS[::-1]].to_numpy(),
        subject=shuffled["id"].to_numpy(),
        time=shuffled["age"].to_numpy(),
        covariates=shuffled[["age", "sex"]],
        space=normfield.Space(tuple(cohorts.REGIONS[::-1])),
    )
    pd.testing.assert_frame_equal(normfield.score(fit(cohort), by_hand)["scores"], expected)
    with pytest.raises(InputError, match="read already"):
        fit(cohort, site="scanner")


def test_new_tables_are_joined_to_their_own_covariates(tmp_path):
    for name, seed in (("old", 0), ("new", 1)):
        frame = cohorts.table(seed=seed)
        (tmp_path / name).mkdir()
        frame.drop(columns="sex").to_csv(tmp_path / name / "measures.csv", index=False)
        people = frame[["id", "sex"]].drop_duplicates()
        people.to_csv(tmp_path / name / "people.csv", index=False)
    old, new = tmp_path / "old", tmp_path / "new"
    model = fit(old / "measures.csv", covariates=old / "people.csv", **cohorts.READING)
    pd.testing.assert_frame_equal(
        normfield.score(model, new / "measures.csv")["scores"],
        normfield.score(model, frame)["scores"],
    )
    (new / "people.csv").unlink()  # the fitted file has the same ids, for other people
    with pytest.raises(InputError, match="sex"):
        normfield.score(model, new / "measures.csv")


def test_adapting_lets_a_new_site_be_scored(model, tmp_path, caplog):
    new = cohorts.table(subjects=60, sites=("C",), seed=1)
    new[cohorts.REGIONS] += 0.3
    controls, others = new[:90], new[90:]
    with pytest.raises(InputError, match="adapt"):
        normfield.score(model, others)
    model.save(tmp_path / "old.nc")
    with pytest.raises(InputError, match="is an input"):
        normfield.adapt(tmp_path / "old.nc", controls, out=tmp_path / "old.nc")
    normfield.adapt(model, controls, reference="group=control", out=tmp_path / "new.nc")
    z = normfield.score(tmp_path / "new.nc", others)["scores"]["z_population"]
    assert abs(z.mean()) < 0.5  # 1.2 without the offset; the estimate's SE is about 0.16
    assert "taken as controls" not in caplog.text
    normfield.adapt(model, controls)
    assert "taken as controls, though 30 visits" in caplog.text
