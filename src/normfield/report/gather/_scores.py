"""Scoring for the report: summaries of every subject, and all the scores of some."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield._messages import Progress
from normfield.cohort import Cohort, chunks
from normfield.evaluate import Z95, by_region, z_sums
from normfield.models import Fitted
from normfield.output import cell_arrays, subjects_table
from normfield.prediction import Prediction
from normfield.report.gather._change import changes, peaks
from normfield.report.gather._groups import Groups
from normfield.report.gather._heldout import with_held_out
from normfield.report.page import Scored

_QUANTILES = {"low": -Z95, "median": 0.0, "high": Z95}


@dataclass(frozen=True)
class Scorer:
    """A model, and the scores that stand in for its own where it was fitted to a subject."""

    fitted: Fitted
    held_out: Scored | None
    show: Progress

    def in_chunks(
        self, cohort: Cohort, reference: np.ndarray, task: str
    ) -> Iterator[tuple[slice, Scored, Prediction]]:
        """The rows, scores and prediction of each run of subjects."""
        for rows in chunks(cohort):
            part = cohort.take(rows)
            prediction = self.fitted.predict(part)
            cells = cell_arrays(part, prediction)
            for kind in ("population", "change"):
                if (distribution := getattr(prediction, kind)) is not None:
                    cells |= {
                        f"{kind}_{n}": distribution.quantile(z) for n, z in _QUANTILES.items()
                    }
            scored = Scored(part, cells, prediction.maps, reference[rows], prediction.subjects)
            yield rows, with_held_out(scored, self.held_out), prediction
            self.show(task, rows.stop, len(cohort))

    def at(self, cohort: Cohort, reference: np.ndarray, locations: np.ndarray) -> Scored:
        """These subjects' scores at some locations."""
        pieces = self.in_chunks(cohort, reference, "Scoring the subjects to show")
        return _joined(cohort.at(locations), [scored.at(locations) for _, scored, _ in pieces])


@dataclass(frozen=True)
class Survey:
    """What one pass over a whole cohort keeps. The fields are those of ``Contents``."""

    score: str
    subjects: pd.DataFrame
    regions: dict[str, pd.DataFrame]
    changes: dict[str, pd.DataFrame]
    sample: Scored
    tables: dict[str, pd.DataFrame]


def survey(
    scorer: Scorer, cohort: Cohort, groups: Groups, flags: np.ndarray, sampled: np.ndarray
) -> Survey:
    """Score in chunks, and keep in full only the ``sampled`` visits."""
    sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, 4, len(cohort.space))))
    subjects, kept, own = [], [], defaultdict(list)
    for rows, scored, prediction in scorer.in_chunks(cohort, groups.reference, "Scoring visits"):
        score = next((name for name in ("z_population", "z_fitted") if name in scored.cells), "")
        if not score:
            raise InputError("This model gives no z-scores, so there is nothing to report.")
        for name in {score, "z_change"} & set(scored.cells):
            z = scored.cells[name]
            sums[name] += [z_sums(z[scored.reference]), z_sums(z[~scored.reference])]
        subjects.append(_subjects(scored, score, flags[rows]))
        kept.append(scored.take(sampled[rows]))
        for name, frame in prediction.tables.items():
            own[name].append(frame)

    def by_group(name: str) -> dict[str, pd.DataFrame]:
        totals = zip(groups.names, sums[name], strict=True)
        return {group: by_region(cohort.space.names, t) for group, t in totals if t[0].any()}

    wholly = np.logical_and.reduceat(groups.reference, cohort.first_rows)
    labels = {"reference": wholly, "group": np.where(wholly, *groups.names)}
    return Survey(
        score=score,
        subjects=pd.concat(subjects, ignore_index=True).assign(**labels),
        regions=by_group(score),
        changes=by_group("z_change"),
        sample=_joined(cohort.take(sampled), kept),
        tables={name: pd.concat(frames, ignore_index=True) for name, frames in own.items()},
    )


def _subjects(scored: Scored, score: str, flags: np.ndarray) -> pd.DataFrame:
    cohort, z = scored.cohort, scored.cells[score]
    own = Prediction(own_subjects=scored.subjects)
    table = subjects_table(cohort, {"z_population": z}, own, flags)
    mean_z = pd.DataFrame(z).groupby(cohort.subject_index).mean().to_numpy()
    z_change = scored.cells.get("z_change", np.full(z.shape, np.nan))
    return table.assign(peaks=peaks(mean_z)).join(changes(cohort, z_change))


def _joined(cohort: Cohort, pieces: Sequence[Scored]) -> Scored:
    def stacked(kind: str) -> dict[str, np.ndarray]:
        parts = [getattr(piece, kind) for piece in pieces]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    reference = np.concatenate([piece.reference for piece in pieces])
    return Scored(cohort, stacked("cells"), stacked("maps"), reference, stacked("subjects"))
