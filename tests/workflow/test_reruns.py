"""What reruns after a change, and what happens after a fault."""

import os
import signal
import subprocess
import time

import pytest

from tests.workflow.project import SUMMARY

FINAL = {"summary.csv", "figures/errors.png"}


def batches(scenarios, files):
    return {f"batches/{scenario}/{file}" for scenario in scenarios for file in files}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_moving_the_project_or_touching_a_source_reruns_nothing(project):
    (project.folder / "src/normfield/models/_toy.py").touch()
    assert project.planned() == set()


def test_a_model_edit_refits_the_same_data(project):
    before = project.table("summary").query("method == 'mean' and metric == 'bias'")["estimate"]
    project.edit("src/normfield/models/_toy.py", ".mean()", ".mean() + 1")
    os.utime(project.folder / "src/normfield/models/_toy.py", (1, 1))  # as an install may leave it
    fits = batches(["narrow", "wide"], ["mean.1-4.npz", "lottery.1-4.npz"])
    assert project.planned() == {"batches/fit.sha256"} | fits | FINAL
    project.run(SUMMARY, "-c1")
    after = project.table("summary").query("method == 'mean' and metric == 'bias'")["estimate"]
    assert list(after - before) == pytest.approx([1, 1])


def test_a_generator_edit_refits_everything(project):
    project.edit("src/normfield/studies/toy/_simulate.py", 'stream("sample")', 'stream("other")')
    fits = batches(["narrow", "wide"], ["mean.1-4.npz", "lottery.1-4.npz"])
    assert project.planned() == {"batches/fit.sha256"} | fits | FINAL


def test_a_figure_edit_only_redraws(project):
    project.edit("src/normfield/report/studies/_toy.py", "(2, 2)", "(3, 2)")
    project.edit("src/normfield/report/_style.py", "#E6E6E6", "#E0E0E0")
    assert project.planned() == {"figures/errors.png"}


def test_a_change_to_one_scenario_reruns_only_that_one(project):
    project.edit("config.yaml", "sd: 3.0", "sd: 4.0")
    files = ["mean.1-4.npz", "lottery.1-4.npz"]
    assert project.planned() == batches(["wide"], files) | FINAL


def test_a_change_to_one_method_refits_only_that_one(project):
    project.edit("config.yaml", "mean: {}", "mean: {trim: 1}")
    assert project.planned() == batches(["narrow", "wide"], ["mean.1-4.npz"]) | FINAL


def test_a_new_scenario_and_method_need_only_config(project):
    project.edit("config.yaml", "narrow: {}", "narrow: {}\n    far: {centre: 9, methods: [median]}")
    project.edit("config.yaml", "mean: {}", "mean: {}\n    median: {uses: mean, trim: 4}")
    new = batches(["narrow", "wide", "far"], ["median.1-4.npz"])
    assert project.planned() == new | FINAL


def test_more_replicates_reuse_batches_and_equal_a_run_with_other_batches_and_cores(project):
    new = project.planned("--config", "replicates=8") - FINAL
    assert {name.split(".")[1] for name in new} == {"5-6", "7-8"}
    project.run(SUMMARY, "-c1", "--config", "replicates=8")
    assert project.table("summary")["replicates"].eq(8).all()
    other = ["replicates=8", "outdir=other $dir", "toy={batch_size: 5}"]
    project.run("other $dir/toy/summary.csv", "-c2", "--config", *other)
    assert project.tables() == project.tables("other $dir")


def test_stale_batches_are_refused_when_snakemake_has_lost_its_records(project):
    subprocess.run(["rm", "-r", ".snakemake", SUMMARY], cwd=project.folder, check=True)
    output = project.run(SUMMARY, "-c1", "--config", "seed=2", status=1)
    assert "made with another 'seed'" in output


def test_a_killed_run_resumes_to_the_tables_of_an_unbroken_one(project):
    unbroken = project.tables()
    project.edit("config.yaml", "mean: {}", "mean: {pause: 0.3}")
    words = ("cut/toy/summary.csv", "-c2", "--config", "outdir=cut")
    folder = project.folder / "cut" / "toy"
    process = project.start(*words)
    try:
        wait_for(lambda: any(folder.glob("logs/*/mean.*.log")))
        os.killpg(process.pid, signal.SIGSTOP)
        assert "Another run is writing to cut" in project.run(*words, status=2)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
    assert not (folder / "summary.csv").exists()

    # Worse than a kill can do, as our writes are atomic: half a file under a running job's name.
    for log in folder.glob("logs/*/mean.*.log"):
        output = folder / "batches" / log.relative_to(folder / "logs").with_suffix(".npz")
        if not output.exists():
            output.write_bytes(b"PK\x03\x04")
    project.run(*words)
    assert project.tables("cut") == unbroken


def test_a_failed_fit_is_counted_and_its_logged_command_replays_it(project, tmp_path):
    project.edit("config.yaml", "mean: {}", "mean: {raise_at: [3]}")
    assert "Failed fits in toy: 2" in project.run("toy", "-c1")
    summary = project.table("summary").groupby("method")[["replicates", "failed"]].max()
    assert summary.to_dict("index") == {
        "lottery": {"replicates": 4, "failed": 0},
        "mean": {"replicates": 3, "failed": 1},
    }
    failure = project.table("failures").iloc[0]
    log = project.folder / "results/toy/logs/narrow/mean.1-4.log"
    assert failure["replay"] in log.read_text()
    replayed = subprocess.run(
        failure["replay"],
        shell=True,
        cwd=tmp_path,
        env=project.environment,
        capture_output=True,
        text=True,
    )
    assert replayed.returncode == 1
    assert replayed.stderr.splitlines()[-1] == failure["error"]  # which quotes the data
