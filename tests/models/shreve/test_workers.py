"""Chains give the same model on any number of cores, however the program was started."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
import xarray as xr

from normfield.models import Request
from normfield.models.shreve import Settings, fit
from normfield.models.shreve._workers import run_all
from tests.models.shreve.cases import simulated

UNGUARDED = """
import os
from normfield.models.shreve._workers import run_all

print("started")
print(os.getpid() in run_all([lambda tick: os.getpid()] * 2, 2, print))
"""


def test_the_model_and_the_progress_do_not_depend_on_the_cores():
    cohort, models = simulated(missing=0.05)[1], []
    for cores in (1, 2):
        shown = []
        request = Request("shreve", progress=lambda *report, shown=shown: shown.append(report))
        models.append(fit(cohort, request, Settings(chains=3, cores=cores, warmup=15, draws=10)))
        assert shown == sorted(set(shown))
        assert shown[-1] == ("Sampling", 75, 75)
    xr.testing.assert_identical(models[0].posterior, models[1].posterior)
    xr.testing.assert_identical(models[0].constant, models[1].constant)
    assert len(set(models[0].posterior["visit_sd"][:, 0].to_numpy())) == 3


@pytest.mark.parametrize("from_file", [True, False])
def test_a_program_without_a_main_guard_runs_once(from_file, tmp_path: Path):
    """Without a file, the main module cannot be imported at all, as in a notebook."""
    (tmp_path / "script.py").write_text(UNGUARDED)
    command = [sys.executable, tmp_path / "script.py" if from_file else "-"]
    run = subprocess.run(command, input=UNGUARDED, capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["started", "False"]


def test_a_failure_in_another_process_is_raised_here():
    with pytest.raises(ZeroDivisionError):
        run_all([partial(lambda n, tick: 1 / n, n) for n in (1, 0)], 2, print)


def test_one_allowed_core_starts_no_process(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert run_all([lambda tick: os.getpid()] * 2, 0, print) == [os.getpid()] * 2
