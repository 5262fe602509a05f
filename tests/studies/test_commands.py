"""A user's method, as a program."""

import os
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

from normfield._errors import InputError
from normfield.studies._batch import replay
from tests.studies.running import EXAMPLES, carry_out, normative

PROGRAM = """
import csv, os, pathlib, subprocess, sys, time
folder = pathlib.Path(sys.argv[1])
options = dict(csv.reader((folder / "options.csv").open()))
with open("calls", "a") as calls:
    print(folder, file=calls)
for row in csv.DictReader((folder / "replicates.csv").open()):
    own = folder / row["replicate"]
    rows = [
        {**r, "expected": float(r["observed"]) + 1, "expected_sd": 2}
        for r in csv.DictReader((own / "cohort.csv").open())
    ][::-1]
    if row["replicate"] == "2":
        exec(options.get("fault", ""))
    if rows:
        with (own / "scores.csv").open("w") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
"""


def run(folder, **options):
    (folder / "program.py").write_text(PROGRAM)
    entry = {"command": [sys.executable, "-S", "program.py"], **options}
    tables = carry_out(normative({"mine": entry}, replicates=3), folder)
    return tables["summary"].set_index("metric"), pd.read_csv(folder / "failures.csv")


def test_a_program_runs_once_a_batch_and_its_rows_are_matched_by_name(here):
    summary, failures = run(here)
    assert failures.empty
    assert summary.loc["z_population_mean", "estimate"] == pytest.approx(-0.5)
    assert summary.loc["z_population_var", "estimate"] == pytest.approx(0, abs=1e-20)
    (folder,) = (here / "calls").read_text().splitlines()
    assert not Path(folder).exists()


def test_a_program_may_give_its_own_z_scores(here):
    summary, _ = run(here, fault="for r in rows: r['z_population'] = 2.5")
    assert summary.loc["z_population_mean", "estimate"] == pytest.approx((2.5 - 0.5 - 0.5) / 3)


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ("sys.exit('singular fit')", "ended with status 1: singular fit"),
        ("rows = []", "wrote none of scores.csv"),
        ("rows = rows[1:]", "'expected' has 1 missing"),
        ("rows[0]['expected'] = 'NA'", "'expected' has 1 missing"),
    ],
)
def test_a_fault_fails_its_own_replicate_alone_and_is_replayed(here, capsys, fault, error):
    summary, failures = run(here, fault=fault)
    assert list(failures["replicate"]) == [2]
    assert error in failures["error"][0]
    assert list(summary.loc["bias", ["replicates", "failed"]]) == [2, 1]
    with pytest.raises(Exception, match=error):
        replay(here / "batches" / "only" / "mine.1-3.npz", 2)
    kept = Path((here / "calls").read_text().splitlines()[-1])
    assert str(kept) in capsys.readouterr().err
    assert (kept / "2" / "reference.csv").is_file()
    shutil.rmtree(kept.parent)


def test_a_hang_is_stopped_with_all_that_it_started(here):
    fault = "child = subprocess.Popen(['sleep', '600']); print(child.pid, file=open('pid', 'w'), flush=True); child.wait()"  # noqa: E501
    _, failures = run(here, fault=fault, timeout=3)
    assert list(failures["replicate"]) == [2]
    assert "finished no replicate in 3 s" in failures["error"][0]
    status = Path("/proc", (here / "pid").read_text().strip(), "status")
    assert not status.exists() or "zombie" in status.read_text()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("rows.append(rows[0])", "that is there twice"),
        ("rows[0]['region'] = 'elsewhere'", "region elsewhere\\) that is not in cohort.csv"),
        ("for r in rows: del r['visit']", "without the column 'visit'"),
        ("for r in rows: r['expected.sd'] = r.pop('expected_sd')", "Did you mean 'expected_sd'"),
    ],
)
def test_a_malformed_table_stops_the_run(here, fault, message):
    with pytest.raises(InputError, match=message):
        run(here, fault=fault)


def test_lme4_agrees_with_regionwise(here):
    if not os.environ.get("CI") and not shutil.which("Rscript"):
        pytest.skip("needs R and lme4")
    methods = {"regionwise": {}, "lme4": {"command": ["Rscript", str(EXAMPLES / "lme4.R")]}}
    paired = carry_out(normative(methods, {"uneven": {"visits": [1, 4]}}), here)["differences"]
    assert set(paired["failed"]) == {0}
    gaps = paired.query("table in ('summary', 'one_cell')").groupby("metric")["estimate"].max()
    assert {"mse", "map_mse", "map_coverage", "z_population_var", "z_change_var", "msll"} < {
        *gaps.index
    }
    assert paired["estimate"].abs().max() < 1e-3
