"""What a report on a cohort opens with: who deviates, where, and who is changing."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from normfield._errors import count
from normfield.report._maps import draw_map, draw_maps
from normfield.report._panel import Panel
from normfield.report.page._contents import Contents, Section
from normfield.report.page._deviations import ranking
from normfield.report.page._words import (
    LEVEL,
    group_text,
    p_text,
    peaks_text,
    series,
    uncapitalised,
    z_text,
)

_SUBJECTS, _REGIONS = 6, 6  # rows before the reader has to look further
_REST = "the table 'Every subject', under 'More detail', lists them all."


def sections(contents: Contents) -> list[Section]:
    """The three answers."""
    return [_who(contents), _where(contents), _changing(contents)]


def every_subject(contents: Contents) -> Section:
    """All subjects in one table, the most unusual first."""
    subjects = contents.subjects.sort_values(["p_value", "mean_abs_z"], ascending=[True, False])
    table = _deviating(contents, subjects)
    if subjects["p_change"].notna().any():
        table.insert(table.shape[1] - 1, "p-value of change", subjects["p_change"].map(p_text))
    if subjects["flags"].notna().any():
        table["flags"] = subjects["flags"]
    caption = "Burden is the mean size of a subject's z-scores, which is 0.80 on average by chance."
    return Section("Every subject", panels=[Panel("", caption, table)])


def _who(contents: Contents) -> Section:
    subjects = contents.subjects.dropna(subset="mean_abs_z")
    ranked = subjects.sort_values(["p_value", "mean_abs_z"], ascending=[True, False])
    caption = (
        "In brackets is the region's z-score, averaged over visits: below zero is less than "
        "expected. An unusual subject may have had a failed scan, so look at the images first."
    )
    if subjects["p_value"].isna().all():
        text = "This model gives no p-values, so subjects are ranked by burden: their mean |z|."
    else:
        text = _tally(subjects, "p_value", "unusual as a whole")
        ranked = ranked[ranked["p_value"] < LEVEL]
        highest = subjects.loc[subjects["mean_abs_z"].idxmax()]
        caption += (
            " Burden is the mean |z|. A shift of the whole brain can raise it and leave p "
            f"ordinary; the highest is {highest['subject']}'s, at {highest['mean_abs_z']:.2f}."
        )
    if len(ranked) > _SUBJECTS:
        caption = f"The {_SUBJECTS} most unusual are shown; {_REST} {caption}"
    panels = [Panel("", caption, _deviating(contents, ranked.head(_SUBJECTS)))]
    return Section(
        "Who deviates", [" ".join([text, *contents.held_out])], panels * bool(len(ranked))
    )


def _deviating(contents: Contents, subjects: pd.DataFrame) -> pd.DataFrame:
    table = _identified(contents, subjects)
    if subjects["p_value"].notna().any():
        table["p-value"] = subjects["p_value"].map(p_text)
    table["burden"] = subjects["mean_abs_z"].round(2)
    table["most extreme regions"] = [peaks_text(p, contents.names) for p in subjects["peaks"]]
    return table


def _identified(contents: Contents, subjects: pd.DataFrame) -> pd.DataFrame:
    groups = {"group": subjects["group"].map(group_text)} if len(contents.regions) > 1 else {}
    return subjects[["subject"]].assign(**groups)


def _tally(subjects: pd.DataFrame, column: str, finding: str) -> str:
    """How many subjects of each group have a small p-value, beside what chance gives."""
    tested = subjects.dropna(subset=column).sort_values("reference")
    first, *others = (
        f"{(own < LEVEL).sum():,} of {count(len(own), 'subject')}{_among(str(group))} "
        + ("is" if (own < LEVEL).sum() == 1 else "are")
        for group, own in tested.groupby("group", sort=False)[column]
    )
    rest = "".join(f"; {part}" for part in others)
    return f"{first} {finding} (p < {LEVEL}){rest}. Chance alone gives {LEVEL:.0%}."


def _among(group: str) -> str:
    return {"all subjects": "", "all others": " outside the reference"}.get(group, f" with {group}")


def _where(contents: Contents) -> Section:
    *others, (group, regions) = contents.regions.items()
    top = ranking(regions)[:_REGIONS]
    names = series([uncapitalised(name) for name in contents.names[top[:3]]])
    text = (
        f"The scores of subjects{_among(group)} are most often extreme (beyond ±1.96) in {names}. "
        "Chance alone makes 5% of scores extreme."
    )
    reach, most = max(1.0, regions["mean_z"].abs().max()), max(0.2, regions["tail"].max())
    maps = {"Mean z-score": regions["mean_z"], "Scores that are extreme (%)": 100 * regions["tail"]}
    limits = dict(zip(maps, [(-reach, reach), (0, 100 * most)], strict=True))
    caption = " ".join(["Blue is less than expected, and red is more.", *contents.layout.notes])
    panels = [
        Panel("", caption, draw_maps(contents.tables["locations"], maps, limits=limits)),
        Panel(
            "", "Among many regions, some come top by chance.", _top(contents, dict(others), top)
        ),
    ]
    return Section("Where", [text], panels)


def _top(contents: Contents, others: Mapping[str, pd.DataFrame], top: np.ndarray) -> pd.DataFrame:
    regions = list(contents.regions.values())[-1].iloc[top]
    shares = {"extreme": regions} | {f"extreme, {g}": o.iloc[top] for g, o in others.items()}
    return pd.DataFrame(
        {"region": contents.names[top], "mean z": regions["mean_z"].map(z_text)}
        | {name: own["tail"].map("{:.0%}".format, "ignore") for name, own in shares.items()}
    )


def _changing(contents: Contents) -> Section:
    title, subjects = "Who is changing", contents.subjects
    if not contents.changes:
        repeated = subjects["visits"].max() > 1
        why = "This model makes no forecasts" if repeated else "Each subject has one visit"
        return Section(title, [f"{why}, so change cannot be judged."])
    ranked = subjects[subjects["p_model"] < LEVEL].sort_values("p_model")
    shown = ranked.head(_SUBJECTS)
    table = _identified(contents, shown)
    table["p-value"] = shown["p_change"].map(p_text)
    unit = "years" if contents.time_label.lower() == "age" else contents.time_label
    table[f"follow-up ({unit})"] = shown["follow_up"].round(1)
    table["greatest changes"] = [change_text(row, contents.names) for _, row in shown.iterrows()]
    caption = (
        f"These are the clearest changes; {_REST} Each visit is compared with a forecast from the "
        "subject's earlier ones, so ordinary ageing does not count. In brackets is the z-score of "
        "the change: below zero is a loss."
    )
    group, regions = list(contents.changes.items())[-1]
    reach = max(1.0, regions["mean_z"].abs().max())
    figure = draw_map(
        contents.tables["locations"], regions["mean_z"], label="mean z", limits=(-reach, reach)
    )
    figure.set_size_inches(0.75 * figure.get_size_inches())
    where = f"Over the later visits of subjects{_among(group)}. Blue is an unexpected loss."
    panels = [Panel("", caption, table)] * bool(len(shown))
    text = _tally(subjects, "p_change", "changing more than expected")
    text += f" {change_basis(contents)}"
    return Section(title, [text], [*panels, Panel("Where they change", where, figure)])


def change_basis(contents: Contents) -> str:
    """What the p-values of change rest on."""
    if not contents.change_reference:
        return "The p-value of change assumes that no scan failed, so it may be too small."
    return (
        "To allow for failed scans, a change must also stand out among those of "
        f"{contents.change_reference:,} held-out reference subjects."
    )


def change_text(subject: pd.Series, names: np.ndarray) -> str:
    """What is changing in a subject: all regions together, some of them, or both."""
    regional = peaks_text(subject["change_peaks"], names)
    if not subject["p_overall"] < LEVEL / 2:
        return regional
    direction = "fall" if subject["mean_change"] < 0 else "rise"
    return f"A {direction} across regions; {uncapitalised(regional)}"
