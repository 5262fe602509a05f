"""Reports of every model, opened in headless Chromium."""

import re

import numpy as np
import pandas as pd
import pytest

import normfield
from normfield.atlas import centroids, plain_names
from normfield.report.page import _html
from tests.api import cohorts
from tests.report.browser import Browser

MARKUP = "</script><img src=x onerror=alert(1)>"
TEX = r"$\nosuchcommand^$ {{ 7 * 7 }} <b>&amp;"
ABSENT = {
    "basis": {"Model comparison", "Posterior predictive checks", "Centile curves"},
    "independent": {"Model comparison", "The independent model"},
}


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The default report of a cortical cohort whose names look like markup, and its scores."""
    cortex = [f"{side}_{name}_thickness" for side, name in centroids("dk") if side == "lh"][:15]
    table = cohorts.table(33).rename(
        columns=dict(zip(cohorts.REGIONS, [*cortex, TEX], strict=True))
    )
    table["id"] = table["id"].replace({"s005": MARKUP, "s008": TEX})
    table["sex"] = table["sex"].replace({"M": TEX})
    table.loc[table["id"] == TEX, [TEX, *cortex]] -= 1.0
    table.loc[table["group"] == "patient", TEX] -= 1.0
    folder, names = tmp_path_factory.mktemp("report"), [*cortex, TEX]
    pd.DataFrame({"a": names[:-1], "b": names[1:]}).to_csv(folder / "edges.csv", index=False)
    reading = {"subject": "id", "time": "age", "regions": names, "graph": folder / "edges.csv"}
    model = normfield.fit(table, **cohorts.choices("spatial"), reference="group=control", **reading)
    page = normfield.write_report(
        model, table, out=folder / "a.html", title=MARKUP, subjects="s011"
    )
    truth = dict(normfield.score(model, table))
    plain = dict(zip(model.space.names, plain_names(model.space.names), strict=True))
    for name in ("scores", "maps"):
        truth[name] = truth[name].assign(region=truth[name]["region"].map(plain))
    return page, truth, (model, table)


@pytest.fixture(scope="module")
def alone(report):
    page, _, (model, table) = report
    return normfield.write_report(model, table, only=TEX, compare=False, out=page.parent / "b.html")


def hovered(browser, container):
    """The value that a map shows for each region."""
    pairs = (text.rsplit(": ", 1) for text in browser.texts(f"{container} path title"))
    return pd.Series({region: float(value) for region, value in pairs})


def test_the_page_is_whole_and_needs_no_network(browser, report):
    browser.open(report[0])
    assert _html.is_report(report[0])
    assert not browser.texts(".absent:not([hidden])")
    assert browser.run("[...document.images].every((image) => image.naturalWidth > 300)")
    assert {
        "Accuracy on held-out subjects",
        "Normal QQ plots",
        "Centiles",
        "Share of extreme scores",
    } <= set(browser.texts("h3"))
    assert {"spatial", "longitudinal", "independent"} <= set(browser.texts("#folded-1 td"))
    assert "General Hospital Corporation" in browser.texts("footer pre")[0]
    assert browser.texts("h2")[:3] == ["Who deviates", "Where", "Who is changing"]
    assert browser.run("document.images[0].getBoundingClientRect().top") < 1000
    assert browser.run("document.querySelectorAll('details[open]').length") == 0
    assert "Left banks of the superior temporal sulcus" in browser.texts("#region option")
    browser.run("document.querySelectorAll('details').forEach((fold) => (fold.open = true))")
    browser.resize(400, 800)
    assert browser.run("document.documentElement.scrollWidth") <= 400
    browser.resize(1400, 900)
    assert not browser.problems


def test_users_text_stays_text(browser, report):
    browser.open(report[0])
    assert browser.run("document.title") == browser.texts("h1")[0] == MARKUP
    browser.choose("subject", MARKUP)
    browser.choose("region", TEX)
    assert TEX in browser.texts("td")
    assert browser.run("document.querySelectorAll('main b, img:not([alt])').length") == 0
    assert not browser.problems


def test_the_picker_shows_each_subjects_own_scores(browser, report):
    page, truth, _ = report
    browser.open(page)
    for subject, visit in (("s002", 2), (MARKUP, 3)):
        browser.choose("subject", subject)
        browser.choose("visit", visit - 1)
        scores = truth["scores"][truth["scores"]["subject"] == subject]
        seen = scores[scores["visit"] == visit].set_index("region")
        for k, name in enumerate(("z_population", "z_change"), 1):
            shown = hovered(browser, f"#visit-maps > :nth-child({k})")
            np.testing.assert_allclose(shown[seen.index], seen[name], rtol=0.006, atol=0.002)
        maps = truth["maps"][truth["maps"]["subject"] == subject].set_index("region")
        unit = truth["scores"].groupby("region")["expected_sd"].median()[maps.index]
        for container, name in (("#estimate", "deviation"), ("#uncertainty", "deviation_sd")):
            shown = hovered(browser, container)
            np.testing.assert_allclose(shown[maps.index], maps[name] / unit, rtol=0.006)

        browser.click("#estimate path[data-region='4']")
        assert browser.chosen("region") == seen.index[4]
        observed = np.array(browser.texts("#values td:nth-child(3)"), dtype=float)
        own = scores[scores["region"] == seen.index[4]]
        np.testing.assert_allclose(observed, own["observed"], rtol=1e-3)
        assert len(browser.texts("#course .point")) == len(browser.texts("#centiles .point")) == 3
    assert not browser.problems


def test_subjects_are_reached_by_name_rank_search_and_link(browser, report):
    page, truth, _ = report
    browser.open(page)
    ranked = browser.texts("#folded-2 details:first-of-type td:first-child")
    assert sorted(ranked) == sorted(truth["subjects"]["subject"])
    assert browser.chosen("subject") == "s011"
    assert browser.texts("#subject option") == ranked
    browser.type("find", "S017")
    assert browser.chosen("subject") == "s017"
    browser.type("find", "nobody")
    assert browser.texts("#matches") == ["No matching"]
    browser.click("a[data-subject]")
    assert browser.chosen("subject") == ranked[0]
    browser.click("#next")
    assert browser.chosen("subject") == ranked[1]
    assert not browser.problems


@pytest.mark.parametrize("paper", [(8.27, 11.69), (8.5, 11)], ids=["A4", "Letter"])
def test_one_person_prints_on_two_pages_with_nobody_elses_data(browser, report, alone, paper):
    browser.open(alone)
    assert browser.pages(*paper) == 2
    assert browser.texts("h1") == [f"Report on {TEX}"]
    text = alone.read_text(encoding="utf-8")
    assert not re.search(r"\bs0\d\d\b", re.sub(r"[\w+/]{60,}", "", text))
    scores = report[1]["scores"]
    own = scores[(scores["subject"] == TEX) & (scores["visit"] == 3)]
    worst = own.loc[own["z_population"].abs().idxmax()]
    region, *_, latest, _, _, z = browser.texts("#finding-1 tbody tr:first-child td")
    assert region == worst["region"]
    assert float(latest) == pytest.approx(worst["observed"], abs=0.005)
    assert float(z.replace("\N{MINUS SIGN}", "-")) == pytest.approx(worst["z_population"], abs=0.05)
    assert not browser.problems


@pytest.mark.parametrize("name", [name for name in cohorts.MODELS if name != "spatial"])
def test_every_other_model_has_a_working_page(name, browser, reading, tmp_path, monkeypatch):
    # Figures are built but not painted, which is most of a page's cost. The page above paints them.
    monkeypatch.setattr(_html, "_image", lambda figure: {"png": "", "width": 1})
    table = cohorts.table(16)
    if name in ("stgp", "basis"):
        table = cohorts.write_images(table, tmp_path)
        reading = {"subject": "id", "time": "age", "images": "path", "mask": tmp_path / "mask.nii"}
    model = normfield.fit(table, **cohorts.choices(name), **reading)
    browser.open(normfield.write_report(model, table, out=tmp_path / "page.html"))
    absent = set(browser.texts("details:has(> .absent) > summary > span"))
    assert absent == ABSENT.get(name, {"Model comparison"})
    before = hovered(browser, "#visit-maps > :first-child")
    browser.click("#next")
    after = hovered(browser, "#visit-maps > :first-child")
    assert len(after) == 16
    assert not after.equals(before)
    for entry in browser.texts("#map option"):
        browser.choose("map", entry)
        assert len(hovered(browser, "#estimate")) == 16
    assert not browser.problems
