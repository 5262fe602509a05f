"""A user's folder from ``normfield init``, through the real workflow."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

from normfield.cli._workflow import init
from normfield.studies import conda_environment
from tests.conftest import ROOT

NORMFIELD = Path(sys.executable).with_name("normfield")
SUMMARY = "results/normative/summary.csv"
FEW = """
normative:
  replicates: 2
  scenarios: {{{off}, heavy_tails: {{methods: [regionwise, mine]}}}}
"""


def run(folder, *words, status=0):
    command = [NORMFIELD, "run", "-c1", SUMMARY, *words, "--configfile", "mine.yaml", "few.yaml"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    init(folder)
    scenarios = yaml.safe_load((folder / "config.yaml").read_text())["normative"]["scenarios"]
    off = ", ".join(f"{name}: {{replicates: 0}}" for name in scenarios)
    (folder / "few.yaml").write_text(FEW.format(off=off))
    run(folder)
    return folder


@pytest.fixture
def folder(first_run, tmp_path):
    return shutil.copytree(first_run, tmp_path / "moved", symlinks=True)


def test_the_example_runs_and_the_results_explain_themselves(first_run):
    summary = pd.read_csv(first_run / SUMMARY).query("metric == 'map_mse'")
    assert list(summary["method"]) == ["regionwise", "mine"]
    assert list(summary["replicates"]) == [2, 2]
    assert "summary.csv" in (first_run / "results" / "README.md").read_text()


def test_editing_a_methods_file_refits_that_method_alone(folder):
    method = folder / "mine.py"  # which also holds the scenario's generator
    method.write_text(method.read_text().replace("shrink * totals", "0.9 * shrink * totals"))
    planned = re.findall(r"^\s+output: \S+/batches/(\S+)", run(folder, "-n"), re.MULTILINE)
    assert planned == ["heavy_tails/mine.1-2.npz"]


def test_a_wrong_shape_stops_the_run_before_any_job(folder):
    method = folder / "mine.py"
    method.write_text(method.read_text().replace("expected=expected,", "expected=expected.T,"))
    before = (folder / SUMMARY).read_bytes()
    output = run(folder, status=2)
    assert "Error: The method 'mine' gave 'expected' with the shape" in output
    assert "Traceback" not in output
    assert (folder / SUMMARY).read_bytes() == before


def test_a_missing_file_is_one_message(folder):
    (folder / "mine.py").unlink()
    output = run(folder, status=2)
    assert "there is no file 'mine.py'" in output
    assert "Traceback" not in output


def test_the_conda_environment_can_be_read_from_anywhere_and_finds_normfield(tmp_path):
    file, python = conda_environment(ROOT / "envs", tmp_path / "a b")
    pins = yaml.safe_load(Path(file).read_text())["dependencies"][-1]["pip"]
    assert pins == (ROOT / "envs" / "requirements.txt").read_text().splitlines()
    code = "import normfield; print(normfield.__version__, normfield.__path__[0])"
    printed = subprocess.check_output(  # -S hides every installed package
        [python, "-S", "-c", code], text=True, cwd=tmp_path, env={"PATH": str(NORMFIELD.parent)}
    )
    assert Path(printed.strip().split(" ", 1)[1]).resolve() == ROOT / "src" / "normfield"
