"""Korley's OASIS-3 tables and figures, by the in-sample score that the paper uses."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from normfield.report._panel import Panel
from normfield.report.page import _calibration, _deviations
from normfield.report.page._contents import Scored, Section
from normfield.report.page._draw import BLUE, GREY, grid

_INTRODUCTION = (
    "These follow sections 4 and S5 of Korley (2026), and are computed from your files. Their "
    "score, z_paper, is a visit's residual from a fit that includes that visit. Lasting "
    "abnormality is absorbed by the fit, so it ranks scans that disagree with the subject's other "
    "scans. To find who deviates, use the top of this page.",
    "This analysis was tested on generated files in OASIS-3's layout. Its developers have not run "
    "it on OASIS-3.",
)
_TABLES = {
    "table_3": (
        "Table 3: model comparison",
        "The first five numbers are in-sample, as the paper prints them, and favour the more "
        "flexible model. The held-out ones forecast later visits of subjects outside the fit.",
    ),
    "table_s1": ("Table S1: posterior summaries", "sigma_shared is the FreeSurfer-version scale."),
    "table_s2": (
        "Table S2: two subjects",
        "The highest burden, under the lowest among subjects with as many visits.",
    ),
    "table_s3": ("Table S3: regions by their tail", "The tail is the share beyond ±1.96."),
    "sensitivity": (
        "Section S5.7: sensitivity analyses",
        "Each row changes one thing. The last three columns compare it with the main analysis: "
        "subjects' maps, the ranking of regions, and the top regions. A row with fewer subjects "
        "has lost the hardest ones, so its errors are not comparable.",
    ),
}


def paper_sections(tables: Mapping[str, pd.DataFrame], scored: Scored) -> list[Section]:
    """The tables, then the figures. The traces of Figure S5 are under Convergence."""
    shown = [Panel(title, text, _readable(tables[name])) for name, (title, text) in _TABLES.items()]
    return [
        Section("The paper's tables", _INTRODUCTION, shown),
        Section(
            "The paper's figures", ["Figure S5 is under Convergence."], _figures(tables, scored)
        ),
    ]


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    """With headings that can wrap."""
    return table.round(3).rename(columns=lambda name: re.sub("_(?![bu]$)", " ", name))


def _figures(tables: Mapping[str, pd.DataFrame], scored: Scored) -> list[Panel]:
    regions = tables["regions"]
    mean, tail, _ = _deviations.region_panels(tables["locations"], {"all subjects": regions})
    _, *calibration = _calibration.figures(
        dict(iter(tables["scores"].groupby("model", sort=False)))
    )
    leading = regions["tail"].nlargest(6).index.to_numpy()
    age = scored.cohort.covariates["age"].to_numpy(float)
    low, high = tables["table_s2"]["subject"]
    profiles = _deviations.profiles(scored, "z_paper", {"Highest burden": high, "Low burden": low})
    burden = _deviations.burden(tables["subjects"].assign(group="all subjects", reference=True))
    numbered = {
        "3": Panel("Model comparison", "Errors in SDs; lower is better.", _bars(tables["table_3"])),
        "4": tail,
        "5": _deviations.trajectories(scored, "z_paper", leading, age, "age"),
        "6": Panel("Two profiles", "The subjects of Table S2; later visits are darker.", profiles),
        "S1": mean,
        **dict(zip(("S2", "S3", "S4"), calibration, strict=True)),
        "S6": Panel("Distribution of burden", "Dashed lines are for a standard normal z.", burden),
    }
    return [replace(panel, title=f"Figure {n}: {panel.title}") for n, panel in numbered.items()]


def _bars(table: pd.DataFrame) -> Figure:
    figure, axes = grid(1, 2, height=2.4, sharex=True, sharey=True)
    at = np.arange(len(table))
    for ax, (name, label) in zip(axes.flat, {"rmse": "RMSE", "mad": "MAD"}.items(), strict=True):
        ax.barh(at - 0.2, table[name], 0.4, color=GREY, label="in-sample")
        ax.barh(at + 0.2, table.get(f"heldout_{name}", np.nan), 0.4, color=BLUE, label="held out")
        ax.set(xlabel=label, yticks=at, yticklabels=table["model"], ylim=(len(at) - 0.5, -0.5))
    axes[0, 1].legend(loc="lower right")
    return figure
