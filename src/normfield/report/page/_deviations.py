"""Deviations in detail: each group's maps, the distribution of burden, and trajectories."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from normfield.atlas import plain_names
from normfield.report._centiles import paths
from normfield.report._layout import chart_title, shorten
from normfield.report._maps import draw_maps
from normfield.report._panel import Panel
from normfield.report.page._contents import Contents, Scored, Section
from normfield.report.page._draw import BLUE, GREY, INK, ORANGE, SCORES, grid, z_limits

_RANKED = 15
_REGION_COLUMNS = {"n": "values", "mean_z": "mean z", "sd_z": "SD of z", "tail": "share extreme"}
_P_VALUE = (
    " The p-value allows for regions varying together, so a shift of the whole brain can give a "
    "high burden and an ordinary p-value. It is not corrected for the number of subjects."
)
_SUBJECT_COLUMNS = {
    "mean_abs_z": "mean |z|",
    "max_abs_z": "largest |z|",
    "share_extreme": "share extreme",
    "p_value": "p-value",
}


def leading(contents: Contents, count: int) -> np.ndarray:
    """The positions of the locations with most extreme scores, in the last group."""
    return ranking(list(contents.regions.values())[-1])[:count]


def ranking(regions: pd.DataFrame) -> np.ndarray:
    """The positions of the regions, from the one whose scores are most often extreme."""
    return np.lexsort((-regions["mean_z"].abs().to_numpy(), -regions["tail"].to_numpy()))


def where(contents: Contents) -> Section:
    """Maps of the mean score and of the share of extreme scores, over all subjects."""
    text = f"Over every visit, by {SCORES[contents.score]} ({contents.score})."
    panels = region_panels(contents.tables["locations"], contents.regions)
    text = " ".join([text, *contents.layout.notes])
    return Section("Every region, in each group", [text], panels)


def region_panels(locations: pd.DataFrame, regions: Mapping[str, pd.DataFrame]) -> list[Panel]:
    """Each group's maps of ``mean_z`` and ``tail``, and the regions ranked in the last group."""
    means = {group: frame["mean_z"] for group, frame in regions.items()}
    tails = {group: frame["tail"] for group, frame in regions.items()}
    reach = max(0.5, *(mean.abs().max() for mean in means.values()))
    top = max(0.1, *(tail.max() for tail in tails.values()))
    *others, last = regions
    table = regions[last].rename(columns=_REGION_COLUMNS)
    if (names := plain_names(table["region"])) != table["region"].tolist():
        table = table.assign(column=table["region"], region=names)
    for group in others:
        table[f"share extreme, {group}"] = tails[group]
    return [
        Panel(
            "Mean deviation",
            "Blue is below what the model expects, and red is above. Where each region has a "
            "fitted mean, the subjects of the fit average near zero by construction.",
            draw_maps(locations, means, label="mean z", shared=True, limits=(-reach, reach)),
        ),
        Panel(
            "Share of extreme scores",
            "The share of scores beyond ±1.96. For a calibrated score, chance alone gives 0.05.",
            draw_maps(locations, tails, label="share extreme", shared=True, limits=(0, top)),
        ),
        Panel(
            "Regions ranked by their share of extreme scores",
            f"For {last}. Among many regions, some come top by chance.",
            table.iloc[ranking(regions[last])].round(3),
        ),
    ]


def who(contents: Contents) -> Section:
    """The distribution of burden, the subjects with most, and trajectories."""
    subjects = contents.subjects.dropna(subset="mean_abs_z")
    ranked = subjects.sort_values("mean_abs_z", ascending=False).head(_RANKED)
    ranked = ranked[["subject", "group", "visits", *_SUBJECT_COLUMNS]].dropna(axis=1, how="all")
    panels = [
        Panel(
            "Distribution of burden",
            "Burden is a subject's mean |z| over all regions and visits. Dashed lines mark "
            "what a calibrated score gives on average: a mean |z| of 0.80, and 0.05 extreme.",
            burden(subjects),
        ),
        Panel(
            "Subjects with the highest burden",
            "A high burden may be anatomy or a failed scan; look at the images first."
            + _P_VALUE * ("p_value" in ranked),
            ranked.rename(columns=_SUBJECT_COLUMNS),
        ),
    ]
    sample, text = contents.sample, []
    if sample.cohort.visit_counts.max() > 1:
        curves = contents.curves
        x = curves.place(sample.cohort)[0] if curves else sample.cohort.time
        label = curves.label if curves else contents.time_label
        panel = trajectories(sample, contents.score, leading(contents, 6), x, label)
        panels.append(
            Panel(panel.title, " ".join([panel.caption, *contents.sampling]), panel.content)
        )
    else:
        text.append("Each subject has one visit, so there are no trajectories.")
    return Section("Burden and trajectories", text, [*panels, *_cases(contents)])


def burden(subjects: pd.DataFrame) -> Figure:
    """Histograms of ``mean_abs_z`` and ``share_extreme`` in each ``group``."""
    figure, axes = grid(1, 2, height=2.7)
    figure.set_figwidth(10)
    chance = {"mean_abs_z": np.sqrt(2 / np.pi), "share_extreme": 0.05}
    groups = subjects.sort_values("reference", ascending=False).groupby("group", sort=False)
    for ax, (name, usual) in zip(axes.flat, chance.items(), strict=True):
        edges = np.histogram_bin_edges(subjects[name], int(np.clip(len(subjects) ** 0.6, 15, 50)))
        for group, part in groups:
            colour = BLUE if part["reference"].all() else ORANGE
            shares = np.histogram(part[name], edges)[0] / len(part)
            label = f"{shorten(group, 40)} (n = {len(part):,})"
            ax.stairs(shares, edges, fill=True, color=colour, alpha=0.5, label=label)
        ax.axvline(usual, color=INK, linestyle="--", linewidth=1)
        ax.set(xlabel=_SUBJECT_COLUMNS[name], ylabel="share of subjects")
    axes[0, 1].legend(frameon=False)
    return figure


def trajectories(
    scored: Scored, score: str, places: Sequence[int] | np.ndarray, x: np.ndarray, label: str
) -> Panel:
    """Every subject's scores along ``x``, in some regions."""
    columns, names = min(3, len(places)), plain_names(scored.cohort.space.names)
    figure, axes = grid(-(-len(places) // columns), columns, 2.3, sharex=True, sharey=True)
    for ax, place in zip(axes.flat, places, strict=False):
        z = scored.cells[score][:, place]
        ax.plot(*paths(scored.cohort.subject_index, x, z), ".-", c=GREY, ms=2, lw=0.6, alpha=0.7)
        ax.plot(*_smooth(x[scored.reference], z[scored.reference]), color=BLUE, linewidth=2)
        ax.set_title(chart_title(names[place]), fontsize="medium")
        z_limits(ax)
    for ax in axes.flat[len(places) :]:
        ax.set_axis_off()
    figure.supxlabel(label, fontsize="medium")
    figure.supylabel(score, fontsize="medium")
    caption = (
        "Grey lines are subjects, in the regions with most extreme scores; dashed lines mark "
        "±1.96. Blue is the smoothed mean of any reference subjects: where they are many, a bend "
        "or slope in it suggests a trend that the model lacks."
    )
    return Panel("Trajectories", caption, figure)


def _smooth(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian-kernel running mean."""
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    if len(x) < 2 or not np.ptp(x):
        return np.empty(0), np.empty(0)
    line = np.linspace(x.min(), x.max(), 60)
    weights = np.exp(-0.5 * ((line[:, None] - x) / (np.ptp(x) / 8)) ** 2)
    return line, weights @ y / weights.sum(axis=1)


def _cases(contents: Contents) -> list[Panel]:
    held = contents.subjects["subject"].isin(contents.browsable.cohort.subjects)
    ranked = contents.subjects[held].dropna(subset="mean_abs_z").sort_values("mean_abs_z")
    if len(ranked) < 2:
        return []
    distance = (ranked["mean_abs_z"] - contents.subjects["mean_abs_z"].quantile(0.1)).abs()
    cases = {
        "Highest burden": ranked["subject"].iloc[-1],
        "Low burden": ranked["subject"][distance.idxmin()],
    }
    caption = (
        "The subject with the highest burden, and one near the 10th centile of burden. Each "
        "line is a visit, darker for later ones; dashed lines mark ±1.96."
    )
    return [Panel("Two profiles", caption, profiles(contents.browsable, contents.score, cases))]


def profiles(scored: Scored, score: str, cases: Mapping[str, str]) -> Figure:
    """The scores of titled subjects across the regions, visit by visit."""
    names = plain_names(scored.cohort.space.names)
    named = len(names) <= 40
    figure, axes = grid(len(cases), 1, height=2.2 + 0.8 * named, sharex=True, sharey=True)
    figure.set_figwidth(10)
    for ax, (title, subject) in zip(axes.flat, cases.items(), strict=True):
        _profile(ax, scored.cells[score][scored.cohort.subject == subject])
        ax.set(title=f"{title}: {shorten(subject, 60)}", ylabel=score)
    if named:
        labels = [shorten(name, 32) for name in names]
        axes[-1, 0].set_xticks(range(len(names)), labels, rotation=50, ha="right", size="small")
    else:
        axes[-1, 0].set_xlabel("locations, in the model's order")
    return figure


def _profile(ax: Axes, z: np.ndarray) -> None:
    style = ".-" if z.shape[1] <= 400 else ","
    for visit, scores in enumerate(z, 1):
        ax.plot(scores, style, color=BLUE, alpha=0.2 + 0.8 * (visit / len(z)) ** 2, lw=0.7, ms=4)
    z_limits(ax)
