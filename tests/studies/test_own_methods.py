"""A user's method, as a Python function."""

import re
import shutil
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

import normfield
from normfield._errors import InputError
from normfield.studies._batch import generate, replay
from normfield.studies._draw import draw
from normfield.studies._preflight import check
from tests.conftest import ROOT
from tests.studies.running import EXAMPLES, carry_out, normative

MINE = {"mine": {"uses": "mine.py:fit"}}


def write(folder, returned, before="pass"):
    """A method whose ``predict`` gives this expression. ``y`` is values, and ``m`` a map."""
    (folder / "mine.py").write_text(
        "import numpy as np\nfrom normfield import Prediction\n"
        f"def fit(reference, options, rng):\n    {before}\n"
        "    def predict(cohort):\n"
        "        y, m = cohort.values, cohort.values[cohort.first_rows]\n"
        f"        return {returned}\n"
        "    return predict\n"
    )


def preflight(study):
    check({"study": vars(study), "scenarios": [], "methods": {"mine": "only"}})


def test_our_own_model_through_the_public_interface_gets_our_own_rows(here):
    (here / "mine.py").write_text(
        "from normfield.models import Request\n"
        "from normfield.models.normative import Settings, fit as ours\n"
        "def fit(reference, options, rng):\n"
        "    request = Request('regionwise', 'age + sex', standardize=False)\n"
        "    return ours(reference, request, Settings(null_draws=0)).predict\n"
    )
    tables = carry_out(normative({"regionwise": {"patches": True}} | MINE), here)
    paired = tables["differences"]
    assert len(paired) > 60
    assert paired["estimate"].abs().max() < 1e-12


def test_the_examples_metrics_are_those_computed_by_hand(here):
    shutil.copy(EXAMPLES / "mine.py", here)
    study = normative({"mine": {"uses": "mine.py:fit", "shrink": 0.7}}, replicates=1)
    tables, data = carry_out(study, here), generate(study.spec("only"), 1)
    reference, held_out = data.observed(data.reference), data.observed(data.held_out)
    slope, intercept = np.polyfit(reference.time, reference.values, 1)

    def residual(cohort):
        return pd.DataFrame(cohort.values - intercept - np.outer(cohort.time, slope))

    z = residual(held_out) / residual(reference).std(ddof=2)
    maps = 0.7 * residual(reference).groupby(reference.subject).mean()
    summary = tables["summary"].set_index("metric")["estimate"]
    assert summary["z_population_var"] == pytest.approx(stats.tvar(z.to_numpy().ravel()))
    assert summary["map_mse"] == pytest.approx(np.mean((maps - data.parameters.u[:25]) ** 2))
    group = data.abnormal["diffuse", "severe"]
    patients = data.observed(group)
    score = (residual(patients) / residual(reference).std(ddof=2)).groupby(patients.subject).mean()
    area = roc_auc_score(np.tile(group.shift != 0, 5), score.abs().to_numpy().ravel())
    rows = tables["detection"].set_index(["pattern", "magnitude", "score", "metric"])
    assert rows.loc[("diffuse", "severe", "z_population", "auroc"), "estimate"] == pytest.approx(
        area
    )


@pytest.mark.parametrize(
    ("arrays", "metrics"),
    [
        ("expected=y", "bias mse"),
        ("forecast=y", "mae"),
        ("deviation=m, deviation_sd=m*0+1", "map_mse map_coverage map_mse_abnormal"),
        ("p_value=np.full(len(m), 0.5)", "false_alarms"),
        (
            "forecast=y*0, forecast_sd=y*0+1",
            "mae msll z_change_mean z_change_var z_change_tail z_change_spread",
        ),
    ],
)
def test_a_method_gets_the_metrics_that_its_arrays_allow(here, arrays, metrics):
    write(here, f"Prediction({arrays})")
    assert set(carry_out(normative(MINE), here)["summary"]["metric"]) == set(metrics.split())


def test_msll_is_against_the_references_mean_and_sd(here):
    write(here, "Prediction(forecast=y * 0 + 3, forecast_sd=y * 0 + 2)")
    study = normative(MINE, replicates=1)
    data = generate(study.spec("only"), 1)
    reference, held_out = data.observed(data.reference).values, data.observed(data.held_out)
    y, trivial = held_out.values[2::3], stats.norm(reference.mean(axis=0), reference.std(axis=0))
    ours = carry_out(study, here)["summary"].set_index("metric").loc["msll", "estimate"]
    assert ours == pytest.approx(np.mean(trivial.logpdf(y) - stats.norm.logpdf(y, 3, 2)))


@pytest.mark.parametrize("returned", ["Prediction(p_value=np.full(len(m), 0.5))", "1 / 0"])
def test_a_study_is_drawn_however_little_its_methods_give(here, returned, monkeypatch):
    monkeypatch.setattr("normfield.studies._draw.save_figure", lambda *_: None)
    write(here, returned)
    study, captions = normative(MINE), ROOT / "workflow" / "report" / "normative"
    carry_out(study, here)
    names = {kind.name: [path.stem for path in kind.iterdir()] for kind in captions.iterdir()}
    draw({"study": vars(study), **names}, here)
    assert (here / "tables" / "overview.md").is_file()


def test_a_method_gets_plain_cohorts_and_its_own_options_and_cannot_spoil_the_data(here):
    write(
        here,
        "options['seen'].append(cohort) or y.fill(9) or Prediction(expected=y*0, expected_sd=y/9)",
        "import mine_log; mine_log.calls.append((reference, dict(options))); "
        "options['seen'] = mine_log.cohorts",
    )
    (here / "mine_log.py").write_text("calls, cohorts = [], []")
    options = {"Scale": "Wide", "rho": 7, "nested": {"a": [1, None]}}
    summary = carry_out(normative({"mine": MINE["mine"] | options}), here)["summary"]
    import mine_log

    (reference, given), cohort = mine_log.calls[0], mine_log.cohorts[0]
    assert given == options
    assert type(reference) is type(cohort) is normfield.Cohort
    assert list(cohort.covariates) == ["age", "sex"]
    assert [field.name for field in fields(cohort)][-1] == "site"
    assert list(cohort.subjects[:25]) == list(reference.subjects)
    assert len(set(cohort.subjects)) == 25 + 10 + 4 * 5
    assert summary.set_index("metric").loc["z_population_mean", "estimate"] < 4


@pytest.mark.parametrize(
    ("returned", "before", "message"),
    [
        ("Prediction(expected=y.T)", "pass", "'expected' with the shape (6, 165), not (visits, r"),
        ("Prediction(deviation=y)", "pass", "not (subjects, regions) = (55, 6)"),
        ("Prediction(expected=y[0])", "pass", "'expected' with the shape (6,)"),
        ("Prediction(expected_sd=y)", "pass", "'expected_sd' without 'expected'"),
        ("Prediction(expected='a')", "pass", "other than an array of numbers"),
        ("Prediction()", "pass", "predicted nothing"),
        ("Prediction(expectd=y)", "pass", "'expectd'. Did you mean 'expected'?"),
        ("{'expected': y}", "pass", "must predict a normfield.Prediction, not dict"),
        ("None", "return 3", "must return a function predict(cohort), not int"),
        ("None", "import no_such_package", "No module named 'no_such_package' (mine.py, line 4)"),
        ("None", "return (", "'mine.py' cannot be imported. SyntaxError"),
    ],
)
def test_a_breach_of_the_contract_is_one_error_before_the_run(here, returned, before, message):
    write(here, returned, before)
    with pytest.raises(InputError, match=re.escape(message)):
        preflight(normative(MINE))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"uses": "mine.py:fitt"}, "has no function 'fitt'. Did you mean 'fit'?"),
        ({"uses": "mien.py:fit"}, "methods.mine: there is no file 'mien.py'"),
        ({"uses": "mine.py"}, "Name a function as FILE.py:FUNCTION"),
        ({"uses": "no.such:fit"}, "'no.such' cannot be imported"),
        ({"uses": "math:sqrt"}, "must take 3 arguments: sqrt(reference, options, rng)"),
        ({"uses": "mine.py:fit", "command": ["true"]}, "not both"),
        ({"uses": "mine.py:fit", "needs": ["absent.csv"]}, "no file 'absent.csv'"),
        ({"command": ["no-such-program"]}, "there is no such program"),
        ({"command": "Rscript lme4.R"}, "is not of type 'array'"),
        ({}, 'For a method of your own, write uses: "FILE.py:FUNCTION"'),
    ],
)
def test_a_wrong_entry_is_named(here, entry, message):
    write(here, "Prediction(expected=y)")
    with pytest.raises(InputError, match=re.escape(message)):
        preflight(normative({"mine": entry}))


@pytest.mark.parametrize(
    ("returned", "error"),
    [
        ("Prediction(expected=y * np.nan)", "'expected' has 990 missing or infinite values"),
        ("Prediction(expected=y, expected_sd=y * 0)", "'expected_sd' has zeros"),
        ("Prediction(p_abnormal=m + 9)", "outside 0 to 1"),
        ("__import__('sys').exit(0)", "SystemExit"),
    ],
)
def test_bad_numbers_fail_the_replicate_and_are_replayed_from_anywhere(
    here, monkeypatch, returned, error
):
    write(here, returned)
    assert set(carry_out(normative(MINE), here / "out")["summary"]["failed"]) == {2}
    assert error in pd.read_csv(here / "out" / "failures.csv")["error"][0]
    monkeypatch.chdir(here.parent)
    with pytest.raises((ValueError, SystemExit)):
        replay(here / "out" / "batches" / "only" / "mine.1-2.npz", 2)


def test_a_package_is_found_and_only_what_it_imports_counts_as_its_code(here):
    (here / "lab").mkdir()
    write(here / "lab", "Prediction(expected=y)", "from . import helper")
    for name in ("__init__", "helper", "unused"):
        (here / "lab" / f"{name}.py").touch()
    study = normative({"mine": {"uses": "lab.mine:fit"}})
    assert set(carry_out(study, here)["summary"]["failed"]) == {0}
    before = study.spec("only", "mine")
    (here / "lab" / "unused.py").write_text("a = 1")
    assert study.spec("only", "mine") == before
    (here / "lab" / "helper.py").write_text("a = 1")
    assert study.spec("only", "mine") != before
