"""What goes into a report, against what ``score`` gives. test_report_page.py opens the pages."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import normfield
from normfield import InputError
from normfield.inputs import _data
from normfield.report.gather import _gather, given_comparison
from normfield.report.page import _calibration, _checks, _convergence
from tests.api import cohorts


def gather(model, table, subjects=(), compare=False, validation=None, only=None):
    comparison = validation and given_comparison(validation, model._saved)
    reading = _data.for_scoring(model._saved, [table], {})
    return _gather.gather(
        model._saved, reading, comparison, _gather.Wishes(subjects, only, compare)
    )


def test_a_large_cohort_is_thinned_but_wholly_summarised(model, monkeypatch, caplog):
    monkeypatch.setattr(_gather, "_SAMPLED", 16 * 3 * 10)
    monkeypatch.setattr(_gather, "_BROWSABLE", 16 * 3 * 20)
    monkeypatch.setattr("normfield.cohort._CHUNK_CELLS", 16 * 3 * 25)
    table = cohorts.table(90, seed=1)
    table.loc[::7, "r03"] = np.nan
    truth = normfield.score(model, table)
    ranked = truth["subjects"].sort_values("mean_abs_z")["subject"].tolist()
    contents = gather(model, table, subjects=ranked[:3])

    held = set(contents.browsable.cohort.subjects)
    assert {*ranked[:3], *ranked[-4:]} <= held
    assert len(held) <= 23
    assert f"{len(held)} of 90 subjects" in caplog.text
    assert "10 of the 90" in contents.sampling[0]
    np.testing.assert_allclose(contents.subjects["mean_abs_z"], truth["subjects"]["mean_abs_z"])
    scores = truth["scores"]
    for scored in (contents.browsable, contents.sample):
        own = scores[scores["subject"].isin(scored.cohort.subjects)]
        np.testing.assert_allclose(scored.cells["z_change"].ravel(), own["z_change"])
    patients = scores[scores["subject"].isin(table["id"][table["group"] == "patient"])]
    z = patients.dropna(subset="z_population").groupby("region")["z_population"]
    expected = z.agg(["size", "mean", "std", lambda z: (z.abs() > 1.959964).mean()])
    np.testing.assert_allclose(contents.regions["group=patient"].iloc[:, 1:], expected)


def test_centile_curves_are_what_score_expects_of_such_a_person(model):
    curves = gather(model, cohorts.table()).curves
    assert (curves.axis, curves.by, curves.levels) == ("age", "sex", ("F", "M"))
    site = curves.held[-1].removeprefix("site = ")
    person = cohorts.table().head(1).assign(age=curves.grid[7], sex="M", scanner=site)
    scores = normfield.score(model, person)["scores"]
    x, z = np.full(1, curves.grid[7]), scores["z_population"].to_numpy()
    placed = [curves.value(1, k, x, z[[k]])[0] for k in range(16)]
    np.testing.assert_allclose(placed, scores["observed"], rtol=1e-3)


def test_one_new_patient_gets_the_whole_chart_and_no_calibration(model):
    contents = gather(model, cohorts.table(seed=2).iloc[[6]], compare=True)
    assert np.ptp(contents.curves.grid) > 15
    assert "not the tables that the model was fitted to" in contents.comparison[0]
    for section in (_calibration.section(contents), _checks.section(contents)):
        assert not section.panels
        assert "reference subjects" in section.text[0]


def test_predictive_checks_notice_a_cohort_that_is_too_spread(model):
    table = cohorts.table(seed=3)
    table[cohorts.REGIONS] += np.random.default_rng(0).normal(0, 0.3, (len(table), 16))
    summaries = _checks.section(gather(model, table)).panels[1].content.set_index("summary")
    assert summaries.loc["SD of z", "share as large"] == 0
    assert summaries.loc["correlation of successive visits", "share as large"] == 1


def test_traces_are_drawn_where_nuts_ran_and_a_failure_is_told(model):
    contents = gather(model, cohorts.table())
    assert "Traces" not in [panel.title for panel in _convergence.section(contents).panels]
    chain, draw = np.indices((3, 5)).reshape(2, -1)
    draws = pd.DataFrame({"chain": chain, "draw": draw, "parameter": "sigma", "value": chain})
    section = _convergence.section(
        replace(
            contents,
            diagnostics={"engine": "nuts", "converged": False, "notes": ["R-hat is 2."]},
            tables=contents.tables | {"draws": draws},
        )
    )
    assert [line.get_ydata()[0] for line in section.panels[1].content.axes[0].lines] == [0, 1, 2]
    assert "did not pass" in section.warnings[0]
    assert section.warnings[1] == "R-hat is 2."


@pytest.mark.parametrize(
    ("name", "options", "chains"),
    [("basis", {"engine": "gibbs", "warmup": 10, "draws": 10}, 4), ("shreve", {}, 1)],
)
def test_gibbs_chains_are_traced_however_few(name, options, chains, reading):
    table, options = cohorts.table(8), cohorts.choices(name)["options"] | options
    model = normfield.fit(table, model=name, options=options, **reading)
    shown = {p.title: p.content for p in _convergence.section(gather(model, table)).panels}
    first = model.tables()["draws"].groupby("parameter", sort=False)["value"].agg(list).iloc[0]
    lines = shown["Traces"].axes[0].lines
    assert len(lines) == chains
    np.testing.assert_array_equal(np.concatenate([line.get_ydata() for line in lines]), first)


def test_bad_requests_are_refused_and_write_nothing(model, tmp_path):
    table, page = cohorts.table(), tmp_path / "page.html"
    metrics = pd.DataFrame(columns=["model", "metric", "value", "se", "n"])
    foreign = {"metrics": metrics, "heldout": pd.DataFrame({"region": ["elsewhere"]})}
    for message, keywords in {
        "no subject 'S001x'.*Did you mean 's001'": {"subjects": "S001x"},
        "no table of metrics": {"validation": tmp_path},
        "no folder": {"validation": tmp_path / "absent"},
        "other regions": {"validation": foreign},
    }.items():
        with pytest.raises(InputError, match=message):
            normfield.write_report(model, table, out=page, **keywords)
    assert not list(tmp_path.iterdir())
    page.write_text("<p>My own page</p>")
    with pytest.raises(InputError, match="exists"):
        normfield.write_report(model, table, out=page)
    assert page.read_text() == "<p>My own page</p>"
