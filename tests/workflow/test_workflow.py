"""The workflow's outputs, its checks, and each real study at a tiny size."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.conftest import ROOT

TINY = sorted(Path(__file__).with_name("tiny").glob("*.yaml"))


def snakemake(folder, *words):
    command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-d", folder, *words]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("tiny", TINY, ids=lambda path: path.stem)
def test_a_tiny_study_runs_without_a_failure_and_has_a_report(tiny, tmp_path):
    words = (tiny.stem, "--configfile", tiny, "--config", "outdir=results")
    snakemake(tmp_path, *words, "-c1")
    folder = tmp_path / "results" / tiny.stem
    assert pd.read_csv(folder / "failures.csv").empty
    summary = pd.read_csv(folder / "summary.csv")
    columns = ["scenario", "method", "metric", "estimate", "mcse", "replicates", "failed"]
    assert list(summary.columns[:7]) == columns
    assert len(summary) > 0
    assert summary["estimate"].notna().all()
    assert "ERROR/" not in snakemake(tmp_path, *words, "--report", "report.html")


def test_lint_is_clean(tmp_path):
    assert "Congratulations" in snakemake(tmp_path, "--lint")


def test_tables_and_figures_come_in_every_format(original):
    folder = original.folder / "results" / "toy"
    assert {path.name for path in [*folder.glob("tables/*"), *folder.glob("figures/*")]} == {
        *(f"accuracy.{suffix}" for suffix in ("csv", "md", "tex", "html")),
        *(f"errors.{suffix}" for suffix in ("png", "pdf")),
    }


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
    project.run("results/toy/batches/narrow/1-4/data.pickle", "-c1", "--config", "seed=7")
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
