"""The tutorial's code, run as written, on cohorts that are cut to a dozen regions for speed."""

import re
from pathlib import Path

import pandas as pd
import pytest
import yaml

from normfield.api import _demo
from normfield.generators import demo_table
from tests.conftest import ROOT
from tests.docs.blocks import blocks
from tests.docs.running import follow

TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
SYNTHETIC, REAL = TUTORIAL.split("## On real data")


def test_the_link_is_the_examples_pinned_table():
    example = yaml.safe_load((ROOT / "workflow" / "cohorts" / "nimh_cz.yaml").read_text())
    assert f"({example['cohort']['download']['url']})" in TUTORIAL


def test_the_shell_and_python_reach_the_same_results(empty_folder, monkeypatch):
    def smaller(rng):
        table = demo_table(rng)
        regions = table.filter(regex="entorhinal|hippocampal|fusiform|Hippo|Amyg|Ventricle")
        return table.iloc[:, :5].join(regions)[table["subject"] > "synthetic-100"]

    monkeypatch.setattr(_demo, "demo_table", smaller)
    python = follow(blocks(SYNTHETIC))

    scores = pd.read_csv("scores/scores.csv")
    patients = scores[scores["subject"] > "synthetic-160"]
    assert patients["subject"].nunique() == 40
    assert python["patients"]["scores"]["z_population"].tolist() == pytest.approx(
        patients["z_population"].tolist(), abs=1e-4
    )
    written = {*scores, *pd.read_csv("scores/maps.csv"), *pd.read_csv("scores/subjects.csv")}
    written |= {*pd.read_csv("checks/metrics.csv")[["model", "metric"]].to_numpy().ravel()}
    steps = TUTORIAL[TUTORIAL.index("### 3.") : TUTORIAL.index("### 5.")]
    assert set(re.findall(r"`(\w+)`", steps)) <= written
    for page in ("report.html", "everyone.html", "one.html", "unusual.html"):
        text = Path(page).read_text(encoding="utf-8")
        assert 'alt="Accuracy on held-out subjects"' in text
        assert "Synthetic data: no real people" in text
    assert all(Path(name).exists() for name in ("curves.csv", "curves.png", "patient.png"))


@pytest.mark.realdata
def test_the_real_table_gives_a_report_with_its_controls_held_out(data, empty_folder):
    table = pd.read_csv(data / "nimh_cz" / "LNM_data.csv")
    regions = table.filter(regex=r"^[lr]h_G_front.*_thickness$|^[lr]h_G_precentral").columns
    table[["sub_id", "age", "sex", "group", *regions]].to_csv("LNM_data.csv", index=False)
    follow(blocks(REAL))
    page = Path("real.html").read_text(encoding="utf-8")
    assert "67 are shown held out" in page
    assert "Synthetic data" not in page
