"""Make the pictures of docs/figures/demo from the synthetic cohort: python scripts/make_pictures.py

It runs ``normfield demo``, so the pictures show what a user of this version sees. Those of the
report are screenshots, which need Chromium.
"""

import base64
import io
import sys
import tempfile
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import normfield
from normfield.api import demo
from normfield.report import theme

ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT))
from tests.report.browser import Browser  # noqa: E402

OUT = ROOT / "docs" / "figures" / "demo"
PATIENT, REGION = "synthetic-162", "Left hippocampus"
LAPTOP, MENU_WIDTH = (1280, 800), 220


def save(png: bytes, name: str) -> None:
    (OUT / f"{name}.png").write_bytes(png)
    print(f"Wrote {name}.png")


def save_figure(figure: Figure, name: str) -> None:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=130)
    save(buffer.getvalue(), name)


def charts(model: normfield.Model, table: pd.DataFrame, folder: Path) -> None:
    """The brain map and the centile chart, and the figure of ``normfield curves``."""
    patient = table[table["subject"] == PATIENT]
    latest = normfield.score(model, patient)["scores"].groupby("region")["z_population"].last()
    with theme():
        axes = Figure(figsize=(5, 4.6)).subplots()
        axes.set_title("A synthetic patient's latest scan")
        normfield.plot_map(latest, ax=axes, limits=(-4, 4), label="z-score")
        save_figure(axes.figure, "brain_map")
        axes = Figure(figsize=(5, 4.6)).subplots()
        controls = table[(table["group"] == "control") & (table["sex"] == patient["sex"].iloc[0])]
        normfield.plot_centiles(model, REGION, controls, ax=axes, color="#566271")
        axes.plot(patient["age"], patient["Left-Hippocampus"], "o-", color="#D55E00")
        axes.legend(axes.lines[-2:], ["synthetic controls", "the same patient"], loc="lower left")
        axes.set_ylabel("volume (mm³)")
        save_figure(axes.figure, "centile_chart")
    left, right = Figure(figsize=(10, 4.5), layout="constrained").subplots(1, 2)  # the tutorial's
    normfield.plot_map(latest, ax=left, limits=(-4, 4), label="z-score")
    normfield.plot_centiles(model, REGION, patient, ax=right)
    save_figure(left.figure, "patient")
    regions = [REGION, "Left lateral ventricle", "Left entorhinal"]
    normfield.curves(model, regions=regions, figure=folder / "curves.png")
    save((folder / "curves.png").read_bytes(), "curves")


def screenshot(browser: Browser, first: str, last: str, name: str, *, menu: bool = False) -> None:
    """The page from the top of one element to the bottom of another."""
    box = "document.querySelector({!r}).getBoundingClientRect().{} + scrollY"
    top, bottom = browser.run(box.format(first, "top")), browser.run(box.format(last, "bottom"))
    left = 0 if menu else MENU_WIDTH
    browser.resize(LAPTOP[0], round(bottom) + 12)  # so that the menu reaches the bottom
    area = {"x": left, "y": top, "width": LAPTOP[0] - left - 20, "height": bottom - top + 12}
    shot = browser.call(
        "Page.captureScreenshot", clip=area | {"scale": 1}, captureBeyondViewport=True
    )
    browser.resize(*LAPTOP)
    save(base64.b64decode(shot["data"]), name)


def main() -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        report = demo(folder)
        model, table = normfield.load(folder / "model.nc"), pd.read_csv(folder / "cohort.csv")
        charts(model, table, folder)
        person = normfield.write_report(
            model, table, validation=folder / "validation", only=PATIENT, out=folder / "one.html"
        )
        browser = Browser(folder / "profile")
        try:
            browser.resize(*LAPTOP)
            browser.open(report)
            screenshot(browser, "body", "#finding-2 figure", "report_top", menu=True)
            screenshot(browser, "#finding-3", "#finding-3 figure", "report_change")
            browser.choose("subject", PATIENT)
            screenshot(browser, "#subjects", "#explorer figure:nth-of-type(2)", "report_subject")
            browser.open(person)
            screenshot(browser, "body", "#finding-3", "report_person")
        finally:
            browser.close()


if __name__ == "__main__":
    main()
