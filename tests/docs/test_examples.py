"""The examples of the manual and of the docstrings, run as written on a small synthetic cohort."""

import doctest
import inspect
import logging
import re
import shlex
import shutil
import sys
from dataclasses import fields

import matplotlib.pyplot as plt
import numpy as np
import pytest
import yaml
from typer.main import get_command

import normfield
from normfield.cli._main import app, main
from normfield.generators import demo_table
from normfield.readers import Recipe
from normfield.report.page import _html
from tests.conftest import ROOT
from tests.studies.running import carry_out, normative

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# The tutorial and the pages on the studies have tests of their own.
RUN = ["choosing", "commands", "migrating", "model-files", "python"]
FUNCTIONS = [name for name in normfield.__all__ if name.islower()]


def blocks(page, *languages):
    """Each fenced block in one of these languages, as (language, code)."""
    fenced = re.findall(r"^( *)```(\w*)\n(.*?)^ *```$", page.read_text("utf-8"), re.M | re.S)
    return [
        (language, re.sub(f"(?m)^{indent}", "", code))
        for indent, name, code in fenced
        if (language := "sh" if name == "bash" else name) in languages
    ]


def commands(code):
    """The arguments of each call of normfield in a shell script."""
    for line in code.replace("\\\n", " ").splitlines():
        if line.startswith("normfield "):
            yield shlex.split(re.split(r" (?:>|\||&&) ", line)[0], comments=True)[1:]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    table = demo_table(np.random.default_rng(0))
    table = table.iloc[:, :5].join(table.filter(regex="entorhinal|fusiform|Hippocampus"))
    table = table[table["subject"].between("synthetic-101", "synthetic-175")]
    table.to_csv(folder / "cohort.csv", index=False)
    number = table["subject"].str[-3:].astype(int)
    table = table.assign(scanner=np.array(["A", "B", "C"])[number % 3])
    table.query("scanner != 'C'").to_csv(folder / "multisite.csv", index=False)
    table.query("scanner == 'C'").to_csv(folder / "clinic.csv", index=False)
    choices = {"reference": "group=control", "measure": "thickness+subcortical"}
    normfield.fit(folder / "cohort.csv", formula="age + sex", out=folder / "model.nc", **choices)
    return folder


@pytest.fixture
def folder(files, tmp_path, monkeypatch):
    """A folder that holds the examples' files. A report's figures are built, but not painted."""
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    monkeypatch.setattr(_html, "_image", lambda figure: {"png": "", "width": 1})
    monkeypatch.setattr(logging.root, "handlers", list(logging.root.handlers))
    plt.switch_backend("agg")
    level = logging.getLogger("normfield").level
    yield
    logging.getLogger("normfield").setLevel(level)
    plt.close("all")


@pytest.mark.parametrize("name", RUN)
def test_a_pages_examples_run(name, folder):
    examples = blocks(ROOT / "docs" / f"{name}.md", "sh", "python")
    assert examples
    names = {"normfield": normfield}
    for language, code in examples:
        if language == "python":
            exec(code, names)
        for arguments in commands(code) if language == "sh" else ():
            with pytest.raises(SystemExit) as stop:
                main(arguments)
            assert stop.value.code == 0, arguments


def test_the_pages_own_method_runs_on_the_pages_own_generator(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    section = {}
    for page, file in (("methods", "last_visit.py"), ("designs", "mine.py")):
        examples = blocks(ROOT / "docs" / f"{page}.md", "python", "yaml")
        code = next(code for language, code in examples if language == "python")
        (tmp_path / file).write_text(f"import numpy as np\nimport normfield\n{code}")
        section |= yaml.safe_load(next(code for _, code in examples if file in code))["normative"]
    try:
        summary = carry_out(normative(**section, replicates=20), tmp_path)["summary"]
    finally:
        for module in ("last_visit", "mine"):
            sys.modules.pop(module, None)
    assert (summary["failed"] == 0).all()
    variance = summary.set_index("metric").loc["z_change_var"]
    assert variance["estimate"] == pytest.approx(1, abs=4 * variance["mcse"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_example_is_well_formed(page):
    """Many need data that we cannot ship, but their commands and flags must exist."""
    known = get_command(app).commands
    for language, code in blocks(page, "sh", "python", "yaml"):
        if language == "python":
            compile(code, page.name, "exec")
        elif language == "yaml":
            assert isinstance(yaml.safe_load(code), dict)
        for name, *arguments in commands(code) if language == "sh" else ():
            if name != "run":
                known[name].make_context(name, arguments)


@pytest.mark.parametrize("name", [*FUNCTIONS, "Model", "Prediction"])
def test_a_docstrings_example_runs(name, folder):
    export = getattr(normfield, name)
    names = {"normfield": normfield, name: export}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(export), names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_describes_every_parameter(name):
    function = getattr(normfield, name)
    described = re.findall(r"^    \**(\w+): \S", inspect.getdoc(function), re.M)
    assert set(inspect.signature(function).parameters) <= set(described)


def test_read_describes_every_reading_option():
    filled_in_by_reading = {"levels", "implied_measure", "remembered"}
    described = re.findall(r"^    (\w+) \(", inspect.getdoc(normfield.read), re.M)
    assert set(described) == {field.name for field in fields(Recipe)} - filled_in_by_reading


def test_the_reference_and_the_guide_name_every_export():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert sorted(re.findall(r"^::: normfield\.(\w+)$", reference, re.M)) == sorted(
        normfield.__all__
    )
    guide = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert [n for n in normfield.__all__ if not re.search(rf"`(normfield\.)?{n}[`(]", guide)] == []
