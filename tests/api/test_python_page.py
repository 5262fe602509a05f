import re
from pathlib import Path

import normfield

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "python.md").read_text(encoding="utf-8")


def test_the_page_names_every_export():
    for name in normfield.__all__:
        assert re.search(rf"`(normfield\.)?{name}[`(]", PAGE), name


def test_the_example_of_a_cohort_from_arrays_runs(capsys):
    (code,) = (c for c in re.findall(r"```python\n(.*?)```", PAGE, re.S) if "Cohort(" in c)
    exec(code, {"normfield": normfield})
    assert capsys.readouterr().out.split()[:2] == ["parameter", "mean"]
