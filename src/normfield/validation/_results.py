"""Gathering each fold's predictions into the tables of ``validate``."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from normfield._errors import count
from normfield._frames import as_text
from normfield._messages import log
from normfield.cohort import Cohort, chunks
from normfield.models import Fitted, Request
from normfield.output import cell_arrays, maps_table, scores_table, subjects_table
from normfield.prediction import Prediction
from normfield.validation import _tally
from normfield.validation._calibration import COLUMNS, calibration

_KEPT_CELLS = 200_000  # of each model's held-out scores
_KEPT_LOCATIONS = 1_000


class Results:
    """The held-out predictions so far, of every model and baseline."""

    def __init__(self, cohort: Cohort, models: Sequence[str], seed: int) -> None:
        self._cohort = cohort
        self._tallies = {name: _tally.Tally(cohort) for name in (*models, *_tally.BASELINES)}
        self._fits: list[dict[str, Any]] = []
        self._notes: dict[tuple[str, str], list[int]] = defaultdict(list)
        self._heldout: dict[str, dict[str, list[pd.DataFrame]]] = defaultdict(
            lambda: defaultdict(list)
        )
        self._z: dict[tuple[str, str], np.ndarray] = {}
        self._kept_visits, self._kept_locations = _sample(cohort, seed)

    def add_model(
        self,
        request: Request,
        k: int,
        fitted: Fitted,
        training: Cohort,
        rows: np.ndarray,
        unscored: int,
    ) -> None:
        name, trivial = request.model, _tally.trivial_model(training)
        for chunk, part in self._parts(rows):
            prediction = fitted.predict(part)
            cells = cell_arrays(part, prediction)
            self._tallies[name].add(chunk, _tally.model_terms(part, cells, prediction, trivial))
            self._keep(name, k, part, prediction, cells, self._kept_visits[chunk])
            for score in (score for score in ("z_population", "z_change") if score in cells):
                if (name, score) not in self._z:
                    shape = (len(self._cohort), len(self._kept_locations))
                    self._z[name, score] = np.full(shape, np.nan, np.float32)
                self._z[name, score][chunk] = cells[score][:, self._kept_locations]
        diagnostics = fitted.diagnostics()
        self._fits.append(
            {
                "model": name,
                "fold": k,
                "fitted": len(training.subjects),
                "scored": len(set(self._cohort.subject[rows])),
                "unscored": unscored,
                "engine": diagnostics["engine"],
                "converged": bool(diagnostics["converged"]),
                "formula": request.formula or "",
            }
        )
        failed = [] if diagnostics["converged"] else ["The fit has not converged."]
        for sentence in [*diagnostics["notes"], *failed]:
            self._notes[name, sentence].append(k)

    def add_baselines(self, training: Cohort, rows: np.ndarray) -> None:
        for name, forecast in _tally.BASELINES.items():
            sd = _tally.baseline_sd(name, training)
            for chunk, part in self._parts(rows):
                self._tallies[name].add(chunk, _tally.followup_terms(part, forecast(part), sd))

    def tell(self) -> None:
        for (name, sentence), folds in self._notes.items():
            log.warning(f"'{name}', fold {', '.join(map(str, folds))}: {sentence}")
        if self._cohort.visit_counts.max() == 1:
            log.warning("No subject has a second visit, so forecasts and z_change are not judged.")
        if not self._kept_visits.all() or len(self._kept_locations) < len(self._cohort.space):
            log.info(
                f"The table 'heldout' keeps a sample of {count(self._kept_visits.sum(), 'visit')} "
                f"at {count(len(self._kept_locations), 'location')}; the metrics use all."
            )

    def tables(self) -> dict[str, pd.DataFrame]:
        first = next(iter(self._tallies.values()))
        views = {"metrics": lambda tally: tally.overall(first)}
        if self._cohort.space.grid is None:
            views["by_region"] = _tally.Tally.by_region
        if self._cohort.site is not None:
            views["by_site"] = _tally.Tally.by_site
        tables = {
            table: _stacked({name: view(tally) for name, tally in self._tallies.items()})
            for table, view in views.items()
        }
        heldout = {
            table: _stacked({name: pd.concat(frames) for name, frames in by_model.items()})
            for table, by_model in self._heldout.items()
        }
        worst = {"calibration": self._calibration()}
        return tables | worst | {"folds": pd.DataFrame(self._fits)} | heldout

    def _calibration(self) -> pd.DataFrame:
        cohort = self._cohort.at(self._kept_locations)
        rows = [
            (*key, *row)
            for key, z in self._z.items()
            for row in calibration(cohort, z).itertuples(index=False)
        ]
        return pd.DataFrame(rows, columns=["model", "score", *COLUMNS])

    def _parts(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Cohort]]:
        held = self._cohort.take(rows)
        for chunk in chunks(held):
            yield rows[chunk], held.take(chunk)

    def _keep(
        self,
        name: str,
        k: int,
        part: Cohort,
        prediction: Prediction,
        cells: Mapping[str, np.ndarray],
        kept: np.ndarray,
    ) -> None:
        places = self._kept_locations
        sample = {column: array[np.ix_(kept, places)] for column, array in cells.items()}
        few = part.at(places).take(kept)
        frame = as_text(scores_table(few, sample))
        frame.insert(0, "site", np.nan if few.site is None else np.repeat(few.site, len(places)))
        people = kept[part.first_rows]
        maps = {column: array[np.ix_(people, places)] for column, array in prediction.maps.items()}
        frames = {
            "heldout": frame,
            "heldout_maps": as_text(maps_table(few, Prediction(own_maps=maps))),
            "heldout_subjects": subjects_table(part, cells, prediction)[people],
        }
        for table, frame in frames.items():
            frame.insert(0, "fold", k)
            self._heldout[table][name].append(frame)


def _sample(cohort: Cohort, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Whose scores to keep: a (visits,) mask of whole subjects, and positions of locations."""
    rng = np.random.default_rng([seed, 1])
    places = np.sort(rng.permutation(len(cohort.space))[:_KEPT_LOCATIONS])
    order = rng.permutation(len(cohort.subjects))
    before = np.cumsum(cohort.visit_counts[order]) - cohort.visit_counts[order]
    return np.isin(cohort.subject_index, order[before * len(places) < _KEPT_CELLS]), places


def _stacked(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    filled = {name: frame for name, frame in frames.items() if len(frame)} or frames
    return pd.concat(filled, names=["model"]).reset_index(level=0).reset_index(drop=True)
