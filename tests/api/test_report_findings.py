"""What a report opens with: the line on trust, held-out references, and who is changing."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import normfield
from normfield import Cohort, Space
from normfield.report.gather import _change, _comparison
from normfield.report.page import Scored, _findings, _words
from tests.api import cohorts
from tests.api.test_report import gather


@pytest.fixture(scope="module")
def validation(reading):
    choices = cohorts.choices("spatial")
    choices["models"] = choices.pop("model")
    return normfield.validate(
        cohorts.table(), **choices, folds=4, reference="group=control", site="scanner", **reading
    )


def z_of(contents):
    cohort = contents.sample.cohort
    return pd.DataFrame(contents.sample.cells["z_population"], [cohort.subject, cohort.visit])


def test_the_reference_is_shown_held_out_and_nothing_is_refitted(model, validation, monkeypatch):
    monkeypatch.setattr(_comparison, "cross_validate", None)
    table = cohorts.table()
    contents = gather(model, table, validation=validation, compare=True)
    keys = {"index": ["subject", "visit"], "columns": "region", "values": "z_population"}
    held = validation["heldout"].pivot(**keys)
    own = normfield.score(model, table)["scores"].pivot(**keys)
    shown = z_of(contents)
    np.testing.assert_allclose(shown.loc[held.index], held)
    np.testing.assert_allclose(shown.drop(held.index), own.drop(held.index))
    assert not np.allclose(held, own.loc[held.index], atol=0.01)
    np.testing.assert_allclose(contents.regions["group=control"]["mean_z"], held.mean())
    assert "20 are shown held out" in contents.held_out[0]
    assert "not held out" in gather(model, table).held_out[0]


def test_the_page_counts_those_whom_a_large_validation_did_not_keep(model, validation):
    kept = ["s000", "s004", "s028"]
    some = {
        name: rows.query("subject in @kept", local_dict={"kept": kept})
        for name, rows in validation.items()
        if "heldout" in name
    }
    contents = gather(model, cohorts.table(), validation=validation | some)
    assert "3 are shown held out" in contents.held_out[0]
    assert "17 more" in contents.held_out[1]
    p_values = contents.subjects.set_index("subject")["p_value"]
    np.testing.assert_allclose(
        p_values[kept], some["heldout_subjects"].sort_values("subject")["p_value"]
    )
    assert contents.trust.checks["subjects"].max() == 20


def test_a_control_alone_is_held_out_unless_their_scans_differ(model, validation):
    person = cohorts.table().query("id == 's001'")
    held = validation["heldout"].query("subject == 's001'")["z_population"]
    contents = gather(model, person, validation=validation)
    np.testing.assert_allclose(z_of(contents).to_numpy().ravel(), held)
    namesake = person.assign(r05=person["r05"] + 0.01)
    contents = gather(model, namesake, validation=validation)
    own = normfield.score(model, namesake)["scores"]["z_population"]
    np.testing.assert_allclose(z_of(contents).to_numpy().ravel(), own)
    assert "not held out" in contents.held_out[0]


def test_trust_follows_the_evidence(model):
    assert gather(model, cohorts.table()).trust.level == "unchecked"
    patients = cohorts.table(60, seed=4).query("group == 'patient' and 62 < age < 78")
    assert gather(model, patients).trust.level == "unchecked"
    assert (
        "age_out_of_range" in gather(model, patients.assign(age=patients["age"] + 40)).trust.reason
    )
    noisy = cohorts.table(60, seed=4)
    noisy[cohorts.REGIONS] += np.random.default_rng(0).normal(0, 0.3, (len(noisy), 16))
    assert gather(model, noisy).trust.level == "bad"


def with_checks(validation, far):
    """The validation as if it had had these outcomes, so that the verdict alone is tested."""
    checks = validation["calibration"]
    return validation | {"calibration": checks.assign(far=checks.eval(far))}


def test_the_verdict_names_a_failed_check_or_a_site_that_was_not_checked(model, validation):
    patients = cohorts.table(30, seed=4).query("group == 'patient' and 62 < age < 78")
    passed = with_checks(validation, "subjects < 0")
    trust = gather(model, patients, validation=passed).trust
    share = (validation["heldout"]["z_population"].abs() > 1.959964).mean()
    assert trust.level == "good"
    assert f"20 held-out reference subjects, {share:.1%} of" in trust.reason
    assert "no region, age band or site" in trust.reason

    failed = with_checks(validation, "by == 'site' and statistic == 'variance'")
    trust = gather(model, patients, validation=failed).trust
    assert trust.level == "caution"
    assert "at the site" in trust.reason

    clinic = normfield.adapt(model, cohorts.table(12, sites=("C",), seed=3))
    trust = gather(clinic, patients.assign(scanner="C"), validation=passed).trust
    assert trust.verdict == "These scores are unchecked at the site 'C'."

    other = passed | {"folds": passed["folds"].assign(formula="age")}
    contents = gather(model, cohorts.table(), validation=other)
    assert contents.trust.level == "unchecked"
    assert "not held out" in contents.held_out[0]


def test_a_fits_own_doubt_reaches_the_top_of_the_page(reading):
    table = cohorts.table()
    table["scanner"] = np.where(table.groupby("id").cumcount() == 0, "old", "new")
    table = table[table.groupby("id").cumcount() < 2]
    model = normfield.fit(table, **cohorts.choices("spatial"), site="scanner", **reading)
    trust = gather(model, table).trust
    assert (trust.level, trust.reason) == ("caution", "Site is confounded with time.")


def test_a_page_on_one_person_does_not_name_the_references_outliers(reading):
    table = cohorts.table(60)
    table.loc[table["id"] == "s041", "r03"] = [2.3, 9.0, 2.3]
    model = normfield.fit(table, **cohorts.choices("extended"), **reading)
    assert "s041" in gather(model, table).tables["outliers"]["subject"].tolist()
    contents = gather(model, table, only="s002")
    assert "s041" not in repr([contents.diagnostics, contents.notes, contents.trust])
    assert not any("s041" in frame.to_csv() for frame in contents.tables.values())


def test_a_loss_is_found_where_it_happened_and_a_lasting_deviation_is_no_change(model):
    table = cohorts.table(seed=5)
    visit = table.groupby("id").cumcount()
    table.loc[table["id"] == "s002", "r07"] -= 0.35 * visit
    table.loc[table["id"] == "s005", cohorts.REGIONS] -= 0.1 * visit.to_numpy()[15:18, None]
    table.loc[table["id"] == "s008", ["r00", "r01", "r04"]] -= [0.9, 0.8, 0.8]
    who, _, changing = _findings.sections(gather(model, table))
    changes = changing.panels[0].content.set_index("subject")["greatest changes"]
    assert changes["s002"].startswith("r07\N{NO-BREAK SPACE}(\N{MINUS SIGN}")
    assert changes["s005"].startswith("A fall across regions")
    first = who.panels[0].content.iloc[0]
    assert (first["subject"], first["group"]) == ("s008", "patient")
    assert all(region in first["most extreme regions"] for region in ("r00", "r01", "r04"))


@pytest.mark.parametrize("shared", [0.0, 0.5])
def test_the_p_value_of_change_keeps_its_level(shared):
    """However strongly regions change together, and with gaps in the scores."""
    rng, people, visits = np.random.default_rng(0), 6000, 4
    subject = np.repeat(np.arange(people), visits).astype(str)
    time = np.tile(np.arange(visits, dtype=float), people)
    blank = np.zeros((len(time), 8))
    cohort = Cohort(blank, subject, time, pd.DataFrame(index=subject), Space(tuple("abcdefgh")))

    def ordinary():
        z = np.sqrt(shared) * rng.normal(size=(len(time), 1))
        z = z + np.sqrt(1 - shared) * rng.normal(size=blank.shape)
        missing = (time == 0)[:, None] | (rng.random(z.shape) < 0.1)
        return _change.changes(cohort, np.where(missing, np.nan, z))

    subjects, _ = _change.with_p_change(ordinary(), ordinary()["mean_change"].to_numpy(), None)
    assert 0.02 < (subjects["p_change"] < 0.05).mean() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / people)
    assert stats.kstest(subjects["p_overall"], "uniform").pvalue > 0.001


def test_held_out_subjects_keep_that_level_where_scans_fail():
    rng, people = np.random.default_rng(0), 3000
    subject, time = np.repeat(np.arange(people), 2).astype(str), np.tile([0.0, 1.0], people)
    blank = np.zeros((len(time), 8))
    cohort = Cohort(blank, subject, time, pd.DataFrame(index=subject), Space(tuple("abcdefgh")))
    own, held = np.where(time[:, None] == 0, np.nan, rng.standard_t(4, (2, *blank.shape)))
    reference = Scored(cohort, {"z_change": held}, {}, np.ones(len(time), dtype=bool))
    subjects, used = _change.with_p_change(_change.changes(cohort, own), None, reference)
    assert used == people
    assert (subjects["p_model"] < 0.05).mean() > 0.2
    error = np.sqrt(2 * 0.05 * 0.95 / people)
    assert (subjects["p_change"] < 0.05).mean() == pytest.approx(0.05, abs=3 * error)


@pytest.mark.parametrize(
    ("z", "text"), [(0, "50"), (-1.96, "2.5"), (2.5, "99.4"), (-4, "< 0.1"), (4, "> 99.9")]
)
def test_centiles_are_never_rounded_to_the_ends(z, text):
    assert _words.centile_text(z) == text
