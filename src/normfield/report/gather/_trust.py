"""The line at the top of the page: can these scores be trusted?"""

import numpy as np
import pandas as pd

from normfield._errors import count
from normfield.evaluate import Z95
from normfield.output import SavedModel
from normfield.report.page import Scored, Trust

_FEWEST = 20  # subjects on whom scores are judged
# A pooled variance outside these makes 1.6% or less, or 11% or more, of ordinary scores extreme.
_GROSS = (2 / 3, 3 / 2)
_MOST_FLAGGED = 0.1  # the share of visits
_HOW = "Run 'normfield validate' on the reference, and give the report --validation."


def trust(
    model: SavedModel,
    score: str,
    flags: np.ndarray,
    validated: Scored | None,
    controls: Scored | None,
) -> Trust:
    """Judge the fit, the scores of people who should be ordinary, and the visits' flags.

    Args:
        score: The z-score that the page shows.
        flags: (visits,) What is in doubt about each visit on the page.
        validated: The reference subjects, held out.
        controls: Subjects of these tables who meet the reference rule, scored by the model itself.
    """
    evidence = {
        who: scored
        for who, scored in {"held-out reference subjects": validated, "controls": controls}.items()
        if scored is not None and "z_population" in scored.cells
        if len(scored.cohort.subjects) >= _FEWEST
    }
    tables = [_checks(scored).assign(who=who) for who, scored in evidence.items()]
    checks = pd.concat(tables, ignore_index=True) if tables else None
    if not model.fitted.diagnostics().get("converged"):
        return Trust("bad", "Do not rely on these scores.", "The fit has not converged.", checks)
    if score != "z_population":
        reason = "This model has no population norm: a large score is what it cannot reproduce."
        return Trust("unchecked", "These scores do not say who is abnormal.", reason)
    flagged = _flagged(flags)
    if checks is None:
        reason = f"Too few held-out subjects are here to test them on. {_HOW}"
        if np.mean(flags != "") > _MOST_FLAGGED:
            return Trust("caution", "Use these scores with care.", f"{flagged} {reason}")
        return Trust("unchecked", "These scores have not been checked.", reason)
    who, scored = list(evidence.items())[-1]
    z = scored.cells["z_population"]
    share = np.mean(np.abs(z[np.isfinite(z)]) > Z95)
    reason = f"Among {len(scored.cohort.subjects):,} {who}, {share:.1%} of scores are extreme."
    if not checks["variance"].between(*_GROSS).all():
        return Trust("bad", "Do not rely on these scores.", f"{reason} It should be 5%.", checks)
    return Trust("good", "These scores can be trusted.", f"{reason} {flagged}", checks)


def _checks(scored: Scored) -> pd.DataFrame:
    return pd.DataFrame({"variance": [np.nanvar(scored.cells["z_population"])]})


def _flagged(flags: np.ndarray) -> str:
    raised = flags[flags != ""]
    if not len(raised):
        return ""
    kinds = ", ".join(dict.fromkeys(";".join(raised).split(";")))
    return f"Flagged as unlike the fitted data: {count(len(raised), 'visit')} ({kinds})."
