"""The real workflow: each study at a tiny size, and the linter."""

import shutil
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
    shutil.copy(ROOT / "tests" / "fixtures" / "format-1" / "extended.nc", tmp_path / "pilot.nc")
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
