"""Scoring for the report: summaries of every subject, and all the scores of some."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield._messages import Progress
from normfield.cohort import Cohort, chunks
from normfield.evaluate import by_region, z_sums
from normfield.models import Fitted
from normfield.output import cell_arrays, subjects_table
from normfield.report.page import Scored


@dataclass(frozen=True)
class Groups:
    """Which visits are of the reference, and what to call them and the others."""

    reference: np.ndarray
    names: tuple[str, str]  # of the reference, and of the others


@dataclass(frozen=True)
class Survey:
    """What one pass over a whole cohort keeps. The fields are those of ``Contents``."""

    score: str
    subjects: pd.DataFrame
    regions: dict[str, pd.DataFrame]
    sample: Scored
    tables: dict[str, pd.DataFrame]


def within(cohort: Cohort, order: np.ndarray, visits: float, least: int = 1) -> np.ndarray:
    """(visits,) A mask of the first subjects in ``order``, up to so many visits in all."""
    count = np.searchsorted(np.cumsum(cohort.visit_counts[order]), visits, "right")
    return np.isin(cohort.subject_index, order[: max(count, least)])


def survey(
    fitted: Fitted,
    cohort: Cohort,
    groups: Groups,
    flags: np.ndarray,
    sampled: np.ndarray,
    show: Progress,
) -> Survey:
    """Score in chunks, and keep in full only the ``sampled`` visits."""
    sums = np.zeros((2, 4, len(cohort.space)))
    subjects, kept, own = [], [], defaultdict(list)
    for rows in chunks(cohort):
        part, reference = cohort.take(rows), groups.reference[rows]
        prediction = fitted.predict(part)
        cells = cell_arrays(part, prediction)
        score = next((name for name in ("z_population", "z_fitted") if name in cells), None)
        if score is None:
            raise InputError("This model gives no z-scores, so there is nothing to report.")
        sums += [z_sums(cells[score][group]) for group in (reference, ~reference)]
        subjects.append(
            subjects_table(part, {"z_population": cells[score]}, prediction, flags[rows])
        )
        kept.append(rows_of(Scored(part, cells, prediction.maps, reference), sampled[rows]))
        for name, frame in prediction.tables.items():
            own[name].append(frame)
        show("Scoring visits", rows.stop, len(cohort))
    wholly = np.logical_and.reduceat(groups.reference, cohort.first_rows)
    labels = {"reference": wholly, "group": np.where(wholly, *groups.names)}
    assert score is not None
    return Survey(
        score=score,
        subjects=pd.concat(subjects, ignore_index=True).assign(**labels),
        regions={
            name: by_region(cohort.space.names, totals)
            for name, totals in zip(groups.names, sums, strict=True)
            if totals[0].any()
        },
        sample=_joined(cohort.take(sampled), kept),
        tables={name: pd.concat(frames, ignore_index=True) for name, frames in own.items()},
    )


def score_some(
    fitted: Fitted, cohort: Cohort, reference: np.ndarray, places: np.ndarray, show: Progress
) -> Scored:
    """These subjects' scores at some locations."""
    pieces = []
    for rows in chunks(cohort):
        part = cohort.take(rows)
        prediction = fitted.predict(part)
        scored = Scored(part, cell_arrays(part, prediction), prediction.maps, reference[rows])
        pieces.append(at(scored, places))
        show("Scoring the subjects to show", rows.stop, len(cohort))
    return _joined(cohort.at(places), pieces)


def rows_of(scored: Scored, visits: np.ndarray) -> Scored:
    """The subjects picked by a (visits,) mask that keeps or drops each one whole."""
    return Scored(
        scored.cohort.take(visits),
        {name: array[visits] for name, array in scored.cells.items()},
        {name: array[visits[scored.cohort.first_rows]] for name, array in scored.maps.items()},
        scored.reference[visits],
    )


def at(scored: Scored, places: np.ndarray) -> Scored:
    """The same subjects at some locations."""
    return Scored(
        scored.cohort.at(places),
        {name: array[:, places] for name, array in scored.cells.items()},
        {name: array[:, places] for name, array in scored.maps.items()},
        scored.reference,
    )


def _joined(cohort: Cohort, pieces: Sequence[Scored]) -> Scored:
    return Scored(
        cohort,
        {name: np.vstack([piece.cells[name] for piece in pieces]) for name in pieces[0].cells},
        {name: np.vstack([piece.maps[name] for piece in pieces]) for name in pieces[0].maps},
        np.concatenate([piece.reference for piece in pieces]),
    )
