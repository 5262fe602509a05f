"""The line at the top of the page: can these scores be trusted?

Scores can be trusted if the fit converged, and if people who should be ordinary get scores that
are close to N(0, 1) overall and in every region, age band, site and gap between visits.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from normfield._errors import count, listing
from normfield.atlas import plain_names
from normfield.cohort import Cohort
from normfield.evaluate import Z95
from normfield.output import SavedModel
from normfield.report._layout import shorten
from normfield.report.page import Scored, Trust
from normfield.validation import calibration, describe

_FEWEST = 20  # subjects on whom scores are judged
_MOST_FLAGGED = 0.1  # the share of visits
# Pooled figures outside these make under 1.6% or over 11% of ordinary people's scores extreme.
_GROSS = {"variance": (2 / 3, 3 / 2), "mean": (-0.7, 0.7)}
_SCORES = {"z_population": "scores", "z_change": "scores of change"}
_KINDS = {"region": "region", "age": "age band", "site": "site"}
# How the notes begin in which a fit doubts its own scores.
_DOUBTS = ("Site is confounded", "The reference's own z-scores")
_BAD, _CAUTION = "Do not rely on these scores.", "Use these scores with care."


class Evidence(NamedTuple):
    """People who should be ordinary, and ``calibration`` of each of their kinds of score."""

    who: str
    subjects: int
    scored: Scored
    checks: pd.DataFrame


def held_out_evidence(
    validation: Mapping[str, pd.DataFrame], model: str, scored: Scored
) -> Evidence:
    """What a cross-validation showed. Its own checks cover all subjects, not only those kept."""
    who = "held-out reference subjects"
    if "calibration" not in validation:  # It was written by version 0.1.
        return evidence_of(scored, who)
    checks = validation["calibration"].loc[lambda rows: rows["model"] == model]
    subjects = max([len(scored.cohort.subjects), *checks["subjects"]])
    return Evidence(who, subjects, scored, checks.drop(columns="model"))


def evidence_of(scored: Scored, who: str) -> Evidence:
    """Check the scores of these people."""
    tables = [
        calibration(scored.cohort, scored.cells[score]).assign(score=score)
        for score in _SCORES
        if score in scored.cells
    ]
    checks = pd.concat([table for table in tables if len(table)] or [pd.DataFrame()])
    return Evidence(who, len(scored.cohort.subjects), scored, checks)


def trust(
    model: SavedModel, cohort: Cohort, score: str, flags: np.ndarray, evidence: list[Evidence]
) -> Trust:
    """Judge the fit, the scores of people who should be ordinary, and the visits' flags.

    Args:
        cohort: The visits on the page.
        score: The z-score that the page shows.
        flags: (visits,) What is in doubt about each visit.
    """
    evidence = [one for one in evidence if one.subjects >= _FEWEST and len(one.checks)]
    checks = _joined(evidence, model) if evidence else None
    if not model.fitted.diagnostics().get("converged"):
        return Trust("bad", _BAD, "The fit has not converged.", checks)
    if score != "z_population":
        reason = "This model has no population norm: a large score is what it cannot reproduce."
        return Trust("unchecked", "These scores do not say who is abnormal.", reason)
    flagged, often = _flagged(flags), np.mean(flags != "") > _MOST_FLAGGED
    if checks is not None and len(far := checks[checks["far"]]):
        return _miscalibrated(far, flagged, checks)
    notes = model.fitted.diagnostics().get("notes", [])
    if doubt := next((text for text in notes if text.startswith(_DOUBTS)), None):
        return Trust("caution", _CAUTION, f"{doubt.partition(':')[0]}.{flagged}", checks)
    if checks is None:
        reason = (
            f"A check needs {_FEWEST} held-out subjects: run 'normfield validate' on the reference "
            f"and give the report --validation.{flagged}"
        )
        return Trust("caution" if often else "unchecked", "These scores are unchecked.", reason)
    z = evidence[-1].scored.cells["z_population"]
    kinds = [words for kind, words in _KINDS.items() if kind in set(checks["by"])]
    reason = (
        f"Among {evidence[-1].subjects:,} {evidence[-1].who}, "
        f"{np.mean(np.abs(z[np.isfinite(z)]) > Z95):.1%} of scores are extreme (the aim is 5%), "
        f"and no {' or '.join(', '.join(kinds).rsplit(', ', 1))} is clearly off."
    )
    if often:
        return Trust("caution", _CAUTION, f"{flagged.strip()} {reason}", checks)
    if unseen := _unchecked_sites(cohort, evidence):
        verdict = f"These scores are unchecked at the site {shorten(listing(unseen, 3), 80)}."
        return Trust("unchecked", verdict, reason + flagged, checks)
    return Trust("good", "These scores can be trusted.", reason + flagged, checks)


def _joined(evidence: list[Evidence], model: SavedModel) -> pd.DataFrame:
    """All checks in one table, with regions under their plain names."""
    checks = pd.concat([one.checks.assign(who=one.who) for one in evidence], ignore_index=True)
    plain = dict(zip(model.space.names, plain_names(model.space.names), strict=True))
    group = checks["group"].astype(str)
    return checks.assign(
        group=group.mask(checks["by"] == "region", group.map(plain)), far=checks["far"].astype(bool)
    )


def _miscalibrated(far: pd.DataFrame, flagged: str, checks: pd.DataFrame) -> Trust:
    pooled = far[(far["by"] == "all") & (far["score"] == "z_population")]
    gross = [
        row
        for _, row in pooled.iterrows()
        if not _GROSS[row["statistic"]][0] <= row["value"] <= _GROSS[row["statistic"]][1]
    ]
    worst = gross[0] if gross else far.iloc[0]
    others = f" {count(len(far) - 1, 'other check')} failed too." * (len(far) > 1)
    reason = (
        f"The {_SCORES[worst['score']]} of {worst['who']} have {shorten(describe(worst), 160)}."
        f"{others}{flagged}"
    )
    return (
        Trust("bad", _BAD, reason, checks) if gross else Trust("caution", _CAUTION, reason, checks)
    )


def _unchecked_sites(cohort: Cohort, evidence: list[Evidence]) -> list[str]:
    """The cohort's sites at which nobody was checked, such as one that ``adapt`` added."""
    whole = all(one.subjects == len(one.scored.cohort.subjects) for one in evidence)
    sites = [one.scored.cohort.site for one in evidence if one.scored.cohort.site is not None]
    if cohort.site is None or not sites or not whole:
        return []
    return np.setdiff1d(cohort.site, np.concatenate(sites)).tolist()


def _flagged(flags: np.ndarray) -> str:
    raised = flags[flags != ""]
    if not len(raised):
        return ""
    kinds = shorten(", ".join(dict.fromkeys(";".join(raised).split(";"))), 80)
    return f" Unlike the fitted data: {count(len(raised), 'visit')} ({kinds})."
