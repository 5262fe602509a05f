r"""Who is changing: one p-value for each subject, from their ``z_change``.

Under the model, a region's scores $z_1, \dots, z_k$ at a subject's later visits are independent and
standard normal. So are its *net* score $\sum_v z_v / \sqrt{k}$, which catches a steady drift, and
its latest score $z_k$, which catches a sudden step. Two tests share the level equally:

- *regional*: the largest of these scores, with Bonferroni's correction for their number;
- *overall*: the mean net score over regions. Regions vary together, so its SD is taken from
  subjects who are simulated from the model.

Real scans have more gross errors than the model expects, which the regional test takes for change.
So where there are held-out reference subjects, a p-value is raised to its rank among theirs.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from normfield.cohort import Cohort
from normfield.models import Fitted
from normfield.report.page import Scored

_PEAKS = 3
_FEWEST_HELD_OUT = 40
_SIMULATED_SUBJECTS, _SIMULATED_CELLS, _FEWEST_SIMULATED = 400, 100_000, 20


def change_scores(cohort: Cohort, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(subjects, locations) The net score; it or the latest, whichever is larger; and how many."""
    counts = np.add.reduceat(np.isfinite(z).astype(int), cohort.first_rows)
    total = np.add.reduceat(np.where(np.isfinite(z), z, 0), cohort.first_rows)
    net, latest = total / np.sqrt(np.where(counts, counts, np.nan)), z[cohort.last_rows]
    return net, np.where(np.abs(latest) > np.abs(net), latest, net), counts.clip(max=2)


def changes(cohort: Cohort, z: np.ndarray) -> pd.DataFrame:
    """A row a subject: ``follow_up``, ``mean_change``, ``p_regional`` and ``change_peaks``."""
    net, larger, tests = change_scores(cohort, z)
    largest = np.fmax.reduce(np.abs(larger), axis=1)
    return pd.DataFrame(
        {
            "follow_up": cohort.elapsed[cohort.last_rows],
            "mean_change": pd.DataFrame(net).mean(axis=1),
            "p_regional": np.minimum(1, tests.sum(axis=1) * 2 * ndtr(-largest)),
            "change_peaks": peaks(larger),
        }
    )


def peaks(z: np.ndarray) -> list[tuple[tuple[int, float], ...]]:
    """For each row of (subjects, locations) scores, the (location, z) of its most extreme."""
    order = np.argsort(-np.abs(z), axis=1)[:, :_PEAKS]
    return [
        tuple((int(k), float(row[k])) for k in top if np.isfinite(row[k]))
        for row, top in zip(z, order, strict=True)
    ]


def with_p_model(subjects: pd.DataFrame, simulated: np.ndarray | None) -> pd.DataFrame:
    """Add ``p_overall`` and ``p_model``, given the ``mean_change`` of simulated subjects."""
    if simulated is None:
        return subjects.assign(p_overall=np.nan, p_model=subjects["p_regional"])
    t = subjects["mean_change"] / np.sqrt(np.mean(simulated**2))
    overall = 2 * stdtr(len(simulated), -t.abs())
    least = np.minimum(overall, subjects["p_regional"])
    return subjects.assign(p_overall=overall, p_model=np.minimum(1, 2 * least))


def with_p_change(
    subjects: pd.DataFrame, simulated: np.ndarray | None, held_out: Scored | None
) -> tuple[pd.DataFrame, int]:
    """Add ``p_change``, and give the number of held-out subjects that it was checked against."""
    subjects, reference = with_p_model(subjects, simulated), np.empty(0)
    if held_out is not None and "z_change" in held_out.cells:
        ordinary = with_p_model(changes(held_out.cohort, held_out.cells["z_change"]), simulated)
        reference = np.sort(ordinary["p_model"].dropna())
    if len(reference) < _FEWEST_HELD_OUT:
        return subjects.assign(p_change=subjects["p_model"]), 0
    rank = (1 + reference.searchsorted(subjects["p_model"])) / (1 + len(reference))
    return subjects.assign(p_change=np.maximum(subjects["p_model"], rank)), len(reference)


def simulated_changes(
    fitted: Fitted, cohort: Cohort, rng: np.random.Generator
) -> np.ndarray | None:
    """The ``mean_change`` of ordinary people with this cohort's visits; None if too costly."""
    returning = np.flatnonzero(cohort.visit_counts > 1)
    if not len(returning):
        return None
    picked = rng.choice(returning, _SIMULATED_SUBJECTS)
    picked = picked[np.cumsum(cohort.visit_counts[picked]) * len(cohort.space) <= _SIMULATED_CELLS]
    if len(picked) < _FEWEST_SIMULATED:
        return None
    rows = [np.arange(cohort.first_rows[k], cohort.last_rows[k] + 1) for k in picked]
    ids = np.repeat(np.arange(len(picked)), cohort.visit_counts[picked]).astype(str)
    people = replace(cohort.take(np.concatenate(rows)), subject=ids)
    if (values := fitted.replicate(people, rng)) is None:
        return None
    people = replace(people, values=np.where(np.isnan(people.values), np.nan, values))
    if (change := fitted.predict(people).change) is None:
        return None
    means = changes(people, change.score(people.values))["mean_change"].dropna().to_numpy()
    return means if len(means) >= _FEWEST_SIMULATED else None
