"""The examples of the manual and of the docstrings, run as written on a small synthetic cohort."""

import doctest
import inspect
import re
from dataclasses import fields

import pytest
import yaml

import normfield
from normfield.readers import Recipe
from tests.conftest import ROOT
from tests.docs.blocks import MARK, PAGES, blocks
from tests.docs.running import follow
from tests.studies.running import carry_out, normative

EXAMPLES = {page.name: blocks(page.read_text("utf-8")) for page in PAGES}
FUNCTIONS = [name for name in normfield.__all__ if name.islower()]


# The tutorial makes its own files, and test_tutorial.py follows it.
@pytest.mark.parametrize("page", [p for p in EXAMPLES if EXAMPLES[p] and p != "tutorial.md"])
def test_a_pages_examples_run(page, folder):
    follow(EXAMPLES[page])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_block_or_mark_is_overlooked(page):
    text, found = page.read_text("utf-8"), EXAMPLES[page.name]
    assert len(re.findall(r"^[ >]*(?:```|~~~)", text, re.M)) == 2 * len(found)
    assert len(re.findall(MARK, text, re.M)) == sum(bool(b.excuse) + bool(b.file) for b in found)


@pytest.mark.parametrize(
    "example",
    [
        "```sh\nnormfield inspect absent.csv\n```",
        "```sh\nmake test\n```",
        "```\nnormfield demo\n```",
        "```r\nlibrary(lme4)\n```",
        "```python\nnormfield.absent()\n```",
        "<!-- not run: slow -->\n```sh\nnormfield demo --absent\n```",
        "<!-- not run: slow -->\n```sh\nmake absent\n```",
        "<!-- not run: slow -->\n```sh\npython benchmarks/reading.py --absent\n```",
        "<!-- not run: slow -->\n```sh\nsnakemake -c2 absent\n```",
        "<!-- not run: slow -->\n```yaml\nnormative: {absent: 1}\n```",
    ],
)
def test_a_wrong_example_is_caught(example, empty_folder):
    examples = blocks(example)
    with pytest.raises((Exception, pytest.fail.Exception)):
        follow(examples)


def test_the_pages_own_method_is_calibrated_on_the_pages_own_generator(empty_folder):
    section = {}
    for examples in (EXAMPLES["methods.md"], EXAMPLES["designs.md"]):
        script = next(block for block in examples if block.file)
        follow([script])
        config = next(b.code for b in examples if b.language == "yaml" and script.file in b.code)
        section |= yaml.safe_load(config)["normative"]
    summary = carry_out(normative(**section, replicates=20), empty_folder)["summary"]
    variance = summary.set_index("metric").loc["z_change_var"]
    assert variance["estimate"] == pytest.approx(1, abs=4 * variance["mcse"])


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
