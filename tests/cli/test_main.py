import io
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import normfield
from normfield import _messages
from normfield.cli import _flags
from normfield.cli._main import main
from normfield.readers._recipe import Recipe
from tests.api import cohorts

READ = "cohort.csv --subject id --time age --regions r?? --graph edges.csv --coords coords.csv"
STORED = Path(__file__).resolve().parents[1] / "fixtures" / "format-1"
HEADERS = {
    "scores": "subject,visit,time,region,observed,expected,expected_sd,z_population,centile,"
    "forecast,forecast_sd,z_change,z_fitted,fitted,fitted_sd,flags",
    "maps": "subject,region,deviation,deviation_sd,p_abnormal",
    "subjects": "subject,visits,mean_abs_z,max_abs_z,share_extreme,top5_abs_z,p_value",
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds a cohort; gives its stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    cohorts.table().to_csv("cohort.csv", index=False)
    cohorts.write_space(tmp_path)

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed

    return run


def flags(model):
    choices = cohorts.choices(model)
    words = [f"--option {key}={value}" for key, value in choices["options"].items()]
    formula = ["--formula", choices["formula"].replace(" ", "")] if "formula" in choices else []
    return " ".join(["--model", model, *words, *formula])


@pytest.mark.parametrize("model", cohorts.MODELS)
def test_every_model_takes_the_same_commands(run, tmp_path, model):
    told = run(f"fit {READ} {flags(model)} --reference group=control --out m.nc")
    assert "20 of 30 subjects" in told.err
    assert not told.out

    doubtful = not normfield.load("m.nc").diagnostics()["converged"]
    assert doubtful or model != "shreve"  # its chains are far too short here
    assert ("not converged" in told.err) == doubtful

    told = run("summary m.nc")
    assert ("not converged" in told.err) == doubtful
    summary = pd.read_csv(io.StringIO(told.out))
    assert list(summary) == ["parameter", "mean", "sd", "q025", "q975"]
    assert np.isfinite(summary["mean"]).all()

    shown = pd.read_csv(io.StringIO(run("summary m.nc --table diagnostics").out), index_col=0)
    assert shown["value"][["model", "converged"]].tolist() == [model, str(not doubtful)]
    assert "has no table" in run("summary m.nc --table nothing", status=2).err
    for name, table in normfield.load("m.nc").tables().items():
        assert (
            pd.read_csv(io.StringIO(run(f"summary m.nc --table {name}").out)).shape == table.shape
        )

    told = run("score m.nc cohort.csv --out scored").err
    assert "in-sample" in told
    assert ("not converged" in told) == doubtful
    for name, header in HEADERS.items():
        assert (tmp_path / f"scored/{name}.csv").read_text().startswith(header)
        table = pd.read_csv(f"scored/{name}.csv")
        assert table["subject"].nunique() == 30
        for column in set(header.split(",")) - {"flags"}:
            assert table[column].isna().all() == (f"'{column}'" in told), column

    assert "no site effects" in run("adapt m.nc cohort.csv --out n.nc", status=2).err
    assert "no site effects" in run("score m.nc cohort.csv --out h --harmonised", status=2).err

    assert model in run(f"validate {READ} {flags(model)} --folds 2 --out checked").out
    assert np.isfinite(pd.read_csv("checked/metrics.csv").query("model == @model")["value"]).all()


@pytest.mark.parametrize(
    ("model", "flag"),
    [(model, "--site scanner") for model in ("shreve", "stgp", "basis")]
    + [(model, "--formula age") for model in ("shreve", "basis")]
    + [(model, "--inference nuts") for model in ("regionwise", "shreve", "stgp", "basis")],
)
def test_a_flag_that_does_not_apply_is_refused_by_name(run, model, flag):
    told = run(f"fit {READ} --model {model} {flag} --out m.nc", status=2).err
    assert flag.split()[0] in told.splitlines()[-1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv --out m.nc", "absent.csv"),
        (f"fit {READ} --model spatail --out m.nc", "Did you mean 'spatial'"),
        (f"fit {READ} --formula age+sx --out m.nc", "Did you mean 'sex'"),
        (f"fit {READ} --option draws --out m.nc", "KEY=VALUE"),
        (f"fit {READ} --option draws=1 --option draws=2 --out m.nc", "twice"),
        (f"fit {READ} --out cohort.csv", "is an input"),
        (f"fit {READ} --out edges.csv", "is an input"),
        (f"validate {READ} --folds 1", "--folds"),
        ("summary cohort.csv", "not a normfield model"),
        ("score absent.nc cohort.csv --out scored", "no model file"),
    ],
)
def test_bad_input_gives_one_message_and_writes_nothing(run, tmp_path, line, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    printed = run(line, status=2)
    assert printed.err.count("Error: ") == 1
    assert message in printed.err.splitlines()[-1]
    assert not printed.out
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_rerun_says_what_it_replaces(run):
    for line in (f"fit {READ} --model regionwise --out m.nc", "score m.nc cohort.csv --out s"):
        assert "Replac" not in run(line).err
        assert "Replac" in run(line).err


def test_flags_reach_the_library(run):
    run(f"fit {READ} --model regionwise --no-standardize --seed 7 --site scanner --out m.nc")
    model = normfield.load("m.nc")
    assert (model._saved.request.standardize, model._saved.request.seed) == (False, 7)
    assert model._saved.recipe.site == "scanner"
    cohorts.table().rename(columns={"id": "who"}).to_csv("renamed.csv", index=False)
    run("score m.nc renamed.csv --subject who --format parquet --harmonised --out s")
    assert len(pd.read_parquet("s/harmonised.parquet")) == 90


def test_report_takes_the_folder_that_validate_wrote(run):
    shutil.copy(STORED / "basis.nc", "m.nc")
    run(f"validate {READ} --model basis --folds 2 --out checked")
    run("report m.nc cohort.csv --validation checked --show s001 --title Trial-7 --out page.html")
    assert "Trial-7" in Path("page.html").read_text(encoding="utf-8")
    assert "nobody" in run("report m.nc cohort.csv --show nobody --out p.html", status=2).err


def test_every_reading_option_has_a_flag():
    filled_in = {"levels", "implied_measure", "remembered"}
    assert {*_flags.LAYOUT, *_flags.CONTENT} == {f.name for f in fields(Recipe)} - filled_in


def test_inspect_and_version(run):
    assert run("--version").out == f"normfield {normfield.__version__}\n"
    lines = [line.split() for line in run(f"inspect {READ}").out.splitlines()]
    assert ["subjects", "30"] in lines
    assert ["sex", "'F',", "'M'"] in lines


def test_long_work_prints_plain_progress_off_a_terminal(run, monkeypatch):
    monkeypatch.setattr(_messages, "_SECONDS_BETWEEN_LINES", 0)
    told = run(f"validate {READ} --model regionwise --folds 2").err
    assert "Fits: 1 of 2\n" in told
    assert "\x1b" not in told


def test_scoring_a_normative_model_imports_no_jax(run):
    shutil.copy(STORED / "extended.nc", "m.nc")
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-c",
        "from normfield.cli._main import main; main()",
    ]
    done = subprocess.run(
        [*command, "score", "m.nc", "cohort.csv", "--out", "s"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pandas" in imported
    assert not imported & {"jax", "sklearn", "matplotlib", "formulaic"}


@pytest.mark.realdata
def test_the_nimh_example(run, data):
    shutil.copy(data / "nimh_cz/LNM_data.csv", "cz.csv")
    run(
        "fit cz.csv --subject sub_id --time age --formula age+sex --regions *_thickness "
        "--reference group=control --atlas destrieux --model spatial --out cz.nc"
    )
    parameters = pd.read_csv(io.StringIO(run("summary cz.nc").out))["parameter"]
    assert {"sigma", "sigma_b", "tau_u", "rho"} <= set(parameters)
    assert "67 subjects with group=control" in run("score cz.nc cz.csv --out cz").err
    assert len(pd.read_csv("cz/scores.csv")) == 165 * 2 * 148
