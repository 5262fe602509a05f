"""The pages' links lead somewhere, and the pages name every flag and option."""

import re
from dataclasses import fields

import pytest
from typer.main import get_command

from normfield.cli._main import app
from normfield.models._registry import package
from tests.conftest import ROOT
from tests.docs.blocks import PAGES

DOCS = ROOT / "docs"


def prose(page):
    return re.sub(r"^```.*?^```$", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_figures_resolve(page):
    links = re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page))
    broken = [link for link in links if not resolves(link, page)]
    assert broken == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_files_that_a_page_names_exist(page):
    paths = re.findall(r"[` ]((?:benchmarks|scripts|src|tests|workflow)/[\w./-]+)[` ]", prose(page))
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_every_flag_is_documented():
    text = (
        prose(DOCS / "commands.md")
        + prose(DOCS / "report.md")
        + prose(DOCS / "curves.md")
        + prose(DOCS / "validation.md")
    )
    commands = get_command(app).commands.values()
    flags = {flag for c in commands for p in c.params for flag in p.opts if flag.startswith("--")}
    assert "--formula" in flags
    assert flags - set(re.findall(r"--[\w-]+", text)) == set()


@pytest.mark.parametrize(
    ("model", "page"),
    [("extended", "model"), ("shreve", "shreve"), ("stgp", "stgp"), ("basis", "basis")],
)
def test_every_option_is_on_its_models_page(model, page):
    keys = {field.name for field in fields(package(model).Settings)}
    assert keys - set(re.findall(r"`(\w+)[`=]", prose(DOCS / f"{page}.md"))) == set()
