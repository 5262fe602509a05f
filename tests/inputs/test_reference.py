"""--reference, the default formula and the flags: obeyed or refused."""

import json

import numpy as np
import pytest

import normfield
from normfield._errors import InputError
from normfield.cli._flags import keywords
from normfield.inputs import Reference, normalised_options, prepare
from normfield.models import Request
from tests.readers.tables import wide

FRAME = wide().assign(
    group=["control"] * 4 + ["Patient"] * 3 + [None],
    holes=[10, 25, 26, None, 5, 40, 25, 0],
    version=[5.3, 5.3, 6, 6, 7, 7, 10, 10],
    band=[">60", "<60"] * 4,
)
COHORT = normfield.read(FRAME)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("group!=patient", "group == 'control'"),
        ("group == control", "group == 'control'"),
        ("holes<=25", "holes <= 25"),
        ("holes < 25", "holes < 25"),
        ("holes>25", "holes > 25"),
        ("holes!=25", "holes < 25 or holes > 25"),
        ("version>=6", "version >= 6"),
        ("band=>60", "band == '>60'"),
        (["holes>=10", "holes<26", "group=control"], "10 <= holes < 26 and group == 'control'"),
    ],
    ids=str,
)
def test_comparisons_pick_what_pandas_picks_and_survive_a_model_file(rule, expected):
    header = json.loads(json.dumps(Reference.parse(rule).to_header()))
    picked = Reference.from_header(header).pick(COHORT)
    np.testing.assert_array_equal(picked.time, FRAME.query(expected)["age"])


@pytest.mark.parametrize(
    "rule",
    [
        *["group!=patinet", "group~=patient", "!group=patient", "-group=patient", "group<>patient"],
        *["group^=patient", "group!==patient", "group>1", "holes=<25", "holes=>25", "holes<=many"],
        *["holes!=many", "10<holes<25", "holes<=25,5", "group=", "group==", "holes<25 and age>3"],
        {"holes<=": 25},
        {"group!": "patient"},
    ],
    ids=str,
)
def test_any_other_rule_is_refused(rule):
    with pytest.raises(InputError, match="--reference"):
        Reference.parse(rule).pick(COHORT)


def test_visits_that_lack_the_column_are_named(caplog):
    Reference.parse("group!=patient").pick(COHORT)
    assert "1 visit with no 'group' ('s04')" in caplog.text


def test_a_header_of_format_one_has_only_values():
    rule = Reference.from_header({"reference": {"group": ["control"]}})
    assert (str(rule), rule.mask(COHORT).sum()) == ("group=control", 4)


def formula(frame):
    request = Request("independent", None, "auto", True, 0)
    return prepare([frame], {}, [request], {}, Reference({}))[1][0].formula


@pytest.mark.parametrize(
    ("frame", "why"),
    [
        (wide().drop(columns="age"), "no column is named like one"),
        (wide().assign(age=["22-25", "36+"] * 4), "'age' holds categories ('22-25', '36+')"),
        (wide().assign(age=40), "'age' is empty or the same"),
    ],
    ids=["absent", "bands", "constant"],
)
def test_a_default_formula_without_age_says_why(frame, why, caplog):
    assert formula(frame) == "sex"
    assert f"no age, because {why}" in caplog.text


def test_a_word_among_the_ages_does_not_drop_age_from_the_formula():
    with pytest.raises(InputError, match="column 'age': 'old'"):
        formula(wide().assign(age=[30, 30, 40, 40, 50, 50, "old", "old"]))


def test_a_second_value_never_replaces_the_first():
    assert keywords({"site": ["a"], "regions": ["x", "y"]}) == {"site": "a", "regions": ["x", "y"]}
    with pytest.raises(InputError, match="--site takes one value"):
        keywords({"site": ["a", "b"]})
    with pytest.raises(InputError, match="one key twice"):
        normalised_options({"a-b": 1, "a_b": 2})
    with pytest.raises(InputError, match="'time' takes one name"):
        normfield.read(FRAME, time=["age", "visit"])
