"""The tutorial's code, run as written, on the real table cut to a dozen regions for speed."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

from tests.conftest import ROOT

TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def code(language):
    blocks = re.findall(r"^```(\w*)\n(.*?)^```$", TUTORIAL, re.MULTILINE | re.DOTALL)
    assert {kind for kind, _ in blocks} == {"sh", "python"}
    return "\n".join(block for kind, block in blocks if kind == language)


def test_the_link_is_the_examples_pinned_table():
    example = yaml.safe_load((ROOT / "workflow" / "cohorts" / "nimh_cz.yaml").read_text())
    assert f"({example['cohort']['download']['url']})" in TUTORIAL


@pytest.mark.realdata
def test_the_shell_and_python_reach_the_same_results(data, tmp_path, monkeypatch):
    table = pd.read_csv(data / "nimh_cz" / "LNM_data.csv")
    regions = table.filter(regex=r"^[lr]h_G_front.*_thickness$|^[lr]h_G_precentral").columns
    table[["sub_id", "age", "sex", "group", *regions]].to_csv(
        tmp_path / "LNM_data.csv", index=False
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    shell = subprocess.run(["sh", "-ec", code("sh")], capture_output=True, text=True)
    assert shell.returncode == 0, shell.stderr
    python = {}
    exec(code("python"), python)

    scores = pd.read_csv("scores/scores.csv")
    patients = scores[scores["subject"].str.startswith("P")]
    assert len(patients) == 98 * 2 * 12
    assert python["patients"]["scores"]["z_population"].tolist() == pytest.approx(
        patients["z_population"].tolist(), abs=1e-4
    )
    written = {*scores, *pd.read_csv("scores/maps.csv"), *pd.read_csv("scores/subjects.csv")}
    written |= {*pd.read_csv("validation/metrics.csv")[["model", "metric"]].to_numpy().ravel()}
    steps = TUTORIAL[TUTORIAL.index("### 3.") : TUTORIAL.index("### 5.")]
    assert set(re.findall(r"`(\w+)`", steps)) <= written
    for page in ("report.html", "unusual.html"):
        assert 'alt="Accuracy on held-out subjects"' in Path(page).read_text(encoding="utf-8")
