"""The workflow inside another, and the changes to its own source that the docs describe."""

import re

import numpy as np
import pandas as pd
import pytest

from normfield.studies._batch import Batch
from tests.conftest import ROOT
from tests.workflow.project import Project

IMPORTER = """
configfile: "config.yaml"

rule first:
    input: "inner/theirs/toy/summary.csv"
    output: "count.txt"
    shell: "wc -l < {{input}} > {{output}}"

module study:
    snakefile: {snakefile!r}
    config: config
    prefix: "inner"

use rule * from study as study_*

assert "toy" not in config

onstart:
    study.start_run()
"""


def test_a_module_takes_the_importers_config_and_leaves_the_importer_alone(original, tmp_path):
    snakefile = str(original.folder / "workflow" / "Snakefile")
    (tmp_path / "Snakefile").write_text(IMPORTER.format(snakefile=snakefile))
    (tmp_path / "config.yaml").write_text("samples: [a]\nreplicates: 3\noutdir: theirs\nseeed: 2\n")
    importer = Project(tmp_path)
    importer.environment = original.environment
    output = importer.run("-c1")
    assert "ignores the config key 'seeed'. Did you mean 'seed'?" in output
    summary = pd.read_csv(tmp_path / "inner" / "theirs" / "toy" / "summary.csv")
    assert set(summary["replicates"]) == {3}
    assert int((tmp_path / "count.txt").read_text()) == len(summary) + 1
    assert (tmp_path / "inner" / "theirs" / "run.json").is_file()
    assert not (tmp_path / "results").exists()


RELEASED = '''
def carry_forward(data: Replicate, options: Options, rng: np.random.Generator) -> Iterator[Row]:
    """Forecast each held-out subject's last visit by the one before."""
    cohort = data.observed(data.held_out)
    last = cohort._ends[cohort._counts > 1]
    yield Row("mae", np.abs(cohort.values[last] - cohort.values[last - 1]).mean())
'''


def test_a_method_that_gives_rows_works_as_this_page_and_that_of_version_0_1_show(project):
    page = (ROOT / "docs" / "workflow.md").read_text(encoding="utf-8")
    current = re.search(r"```python\n(def carry_forward.*?)```", page, re.DOTALL)[1]
    added = f"{RELEASED}\nreleased = carry_forward\n{current}\n"
    listed = 'METHODS = {"carry_forward": carry_forward, "released": released,'
    project.edit("src/normfield/studies/normative/_methods.py", "METHODS = {", added + listed)
    config = (ROOT / "config.yaml").read_text(encoding="utf-8")
    (project.folder / "config.yaml").write_text(config, encoding="utf-8")
    (project.folder / "mine.yaml").write_text(
        "normative: {methods: {carry_forward: {}, released: {}}}"
    )
    files = [
        f"results/normative/batches/no_spatial/{m}.1-20.npz" for m in ("carry_forward", "released")
    ]
    project.run(*files, "-c1", "--configfile", "mine.yaml")
    ours, released = (Batch.load(project.folder / file).value for file in files)
    assert list(ours) == list(released)
    # The difference of two noises of SD 0.6; ageing by 1.4 years adds little.
    assert ours.mean() == pytest.approx(0.6 * np.sqrt(4 / np.pi), abs=4 * ours.std() / 20**0.5)
