"""The workflow's outputs and checks, on the toy study."""

import json
import os
import subprocess

import pandas as pd

from tests.conftest import ROOT


def test_tables_and_figures_come_in_every_format(original):
    folder = original.folder / "results" / "toy"
    assert {path.name for path in [*folder.glob("tables/*"), *folder.glob("figures/*")]} == {
        *(f"accuracy.{suffix}" for suffix in ("csv", "md", "tex", "html")),
        *(f"errors.{suffix}" for suffix in ("png", "pdf")),
    }


def test_no_simulated_data_are_kept(original):
    kept = [path for path in (original.folder / "results/toy/batches").rglob("*") if path.is_file()]
    assert {path.suffix for path in kept} == {".npz", ".sha256"}


def test_a_run_shows_progress_and_ends_with_its_main_table(original):
    assert "8 of 8 steps" in original.output
    assert ".npz" not in original.output
    table = pd.read_csv(original.folder / "results/toy/tables/accuracy.csv")
    ending = original.output.partition("standard errors in brackets")[2]
    assert all(cell in ending for cell in table["mse"])
    assert "results/toy/" in ending
    assert "in bias needs" in ending


def test_the_report_holds_every_caption(project):
    project.run("toy", "--report", "report.html")
    page = (project.folder / "report.html").read_text()
    assert "The errors of all methods." in page
    assert "Bias and mean squared error." in page


def test_a_figure_without_a_caption_is_named(project):
    project.edit("src/normfield/report/studies/_toy.py", '"errors"', '"errors": figure, "extra"')
    assert "'extra' has only one of the two" in project.run("toy", "-c1", status=1)


def test_a_run_records_its_config_versions_and_commit(project):
    def git(*words):
        name = ("-c", "user.name=test", "-c", "user.email=test@example.org")
        return subprocess.check_output(["git", *name, *words], cwd=project.folder, text=True)

    git("init", "-q")
    git("add", "src/normfield/__init__.py")
    git("commit", "-q", "--no-gpg-sign", "-m", "Start")
    project.run("results/toy/batches/narrow/mean.1-4.npz", "-c1", "--config", "seed=7")
    record = json.loads((project.folder / "results" / "run.json").read_text())
    assert record["config"]["seed"] == 7
    assert record["versions"]["pandas"] == pd.__version__
    assert record["commit"] == git("rev-parse", "HEAD").strip()
    assert record["uncommitted_changes"] is True
    assert len(list(project.folder.glob("results/runs/*.json"))) == 2


def test_a_misspelt_key_stops_the_run_with_one_message(project):
    output = project.run("toy", "-c1", "--config", "replicats=8", status=2)
    assert "there is no key 'replicats'. Did you mean 'replicates'?" in output
    assert "Traceback" not in output


def test_the_slurm_script_refuses_a_machine_with_a_slurm_config(tmp_path):
    done = subprocess.run(
        [ROOT / "scripts" / "test_slurm.sh"],
        env=os.environ | {"SLURM_CONF": str(tmp_path / "slurm.conf")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert "names a Slurm config" in done.stderr
