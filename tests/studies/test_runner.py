"""Simulate, fit and aggregate the toy study in this process."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from normfield._errors import InputError
from normfield.studies._batch import replay
from normfield.studies._contract import Row, Seeds
from normfield.studies._study import Study, overlay
from normfield.studies._yaml import read_yaml
from tests.studies.running import carry_out
from tests.workflow.project import TOY


@pytest.fixture
def methods(monkeypatch):
    for name in ("studies", "models"):
        package = import_module(f"normfield.{name}")
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(TOY / name)])
    return import_module("normfield.studies.toy._methods").METHODS


@pytest.fixture
def run(methods, tmp_path):
    def run(folder=tmp_path, **changes):
        study = Study("toy", 1, overlay(read_yaml(TOY / "config.yaml")["toy"], changes))
        return carry_out(study, folder)

    return run


def cell(table, method, metric, scenario="wide"):
    return table.set_index(["scenario", "method", "metric"]).loc[scenario, method, metric]


def errors(replicates):
    """Those of the sample mean in the scenario `wide`, computed without the runner."""
    streams = (Seeds(1, "wide", n).stream("sample") for n in replicates)
    return np.array([rng.normal(1, 3, 9).mean() - 1 for rng in streams])


def test_estimates_are_means_with_their_standard_errors(run):
    row = cell(run(replicates=20)["summary"], "mean", "mse")
    squares = errors(range(1, 21)) ** 2
    assert list(row) == pytest.approx([squares.mean(), stats.sem(squares), 20, 0])


def test_differences_are_paired_over_the_replicates_that_both_methods_fitted(run):
    tables = run(replicates=20, methods={"mean": {"raise_at": [2]}, "lottery": {"replicates": 15}})
    rows = tables["replicates"].query("scenario == 'wide' and metric == 'bias'")
    pairs = rows.pivot(index="replicate", columns="method", values="value").dropna()
    row = cell(tables["differences"], "lottery", "bias")
    test = stats.ttest_rel(pairs["lottery"], pairs["mean"])
    assert row["estimate"] / row["mcse"] == pytest.approx(test.statistic)
    assert (row["replicates"], row["failed"], row["baseline"]) == (14, 1, "mean")


def test_tables_do_not_depend_on_batches_or_on_other_scenarios_and_methods(run, tmp_path):
    whole = run(tmp_path / "a", replicates=11, batch_size=50)["summary"]
    part = run(
        tmp_path / "b",
        replicates=11,
        batch_size=3,
        scenarios={"narrow": {"replicates": 0}},
        methods={"mean": {"replicates": 0}, "lottery": {"batch_size": 2}},
    )["summary"]
    same = whole.query("scenario == 'wide' and method == 'lottery'").reset_index(drop=True)
    pd.testing.assert_frame_equal(part, same, check_exact=True)


def test_keys_become_columns(run):
    tables = run()
    assert list(tables["quantiles"].columns[-3:]) == ["failed", "percent", "kind"]
    assert list(tables["quantiles"]["percent"]) == [25, 75, 25, 75]
    assert set(tables["quantiles"]["kind"]) == {"NA"}
    assert set(tables["replicates"]["kind"].dropna()) == {"NA"}


def test_a_failure_is_never_redrawn_and_a_nan_is_counted(run, tmp_path):
    summary = run(methods={"mean": {"raise_at": [2], "nan_at": [4]}})["summary"]
    bias, mse = cell(summary, "mean", "bias"), cell(summary, "mean", "mse")
    assert bias["estimate"] == pytest.approx(errors([1, 3, 4]).mean())
    assert (bias["replicates"], bias["failed"], mse["replicates"], mse["failed"]) == (3, 1, 2, 2)
    failures = pd.read_csv(tmp_path / "failures.csv").query("scenario == 'wide'")
    assert list(failures["replicate"]) == [2, 4]
    assert failures["error"].iloc[1] == "No finite value of 'mse'"


@pytest.mark.parametrize("other", [{}, {"replicates": 0}])
def test_a_method_that_always_fails_still_shows(run, other):
    summary = run(methods={"mean": {"raise_at": [1, 2, 3, 4]}, "lottery": other})["summary"]
    rows = summary.query("method == 'mean'")
    assert set(rows["scenario"]) == {"narrow", "wide"}
    assert (set(rows["failed"]), set(rows["replicates"])) == ({4}, {0})
    assert rows["estimate"].isna().all()


def test_replay_gives_the_numbers_of_the_batch(run, tmp_path, capsys):
    rows = run()["replicates"].query("scenario == 'wide' and method == 'lottery'")
    replay(tmp_path / "batches/wide/lottery.1-4.npz", 3)
    printed = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    assert printed == list(rows.query("replicate == 3")["value"])


@pytest.mark.parametrize(
    ("rows", "message"),
    [([Row("a", 1), Row("a", 2)], "twice"), ([Row("a", 1, "other")], "'other', which is not in")],
)
def test_rows_that_would_be_lost_are_refused(run, methods, monkeypatch, rows, message):
    monkeypatch.setitem(methods, "lottery", lambda *_: rows)
    with pytest.raises(InputError, match=message):
        run()


def test_lack_of_memory_fails_the_job_and_leaves_no_file(run, methods, monkeypatch, tmp_path):
    monkeypatch.setitem(methods, "mean", lambda *_: [Row("a", np.empty(2**50)[0])])
    with pytest.raises(MemoryError):
        run()
    assert not list(tmp_path.rglob("*.npz"))


def test_a_pooled_figure_has_a_jackknife_error(run, monkeypatch):
    pooled = {"rmse": ("summary", "mse", lambda squares: np.sqrt(squares.mean()))}
    monkeypatch.setattr(Study, "pooled", pooled)
    tables = run(replicates=12, methods={"mean": {"nan_at": [12]}})
    squares = errors(range(1, 12)) ** 2
    without = np.sqrt((squares.sum() - squares) / 10)
    expected = [np.sqrt(squares.mean()), np.sqrt(10 * without.var()), 11, 1]
    assert list(cell(tables["summary"], "mean", "rmse")) == pytest.approx(expected)
    assert cell(tables["differences"], "lottery", "rmse")["replicates"] == 11
    assert "rmse" not in set(tables["replicates"]["metric"])


def test_the_replicates_said_to_be_needed_give_the_wanted_error(run, tmp_path):
    """The mean of 9 values of SD 3 has SD 1, so an error of 0.1 in its bias needs about 100."""
    tables = run(replicates=400, batch_size=400, scenarios={"narrow": {"replicates": 0}})
    row = cell(pd.read_csv(tmp_path / "precision.csv"), "mean", "bias")
    assert row["needed"] == np.ceil(errors(range(1, 401)).var(ddof=1) / 0.1**2)
    assert row["needed"] == pytest.approx(100, abs=4 * 100 * np.sqrt(2 / 400))
    assert row["mcse"] == cell(tables["summary"], "mean", "bias")["mcse"]
