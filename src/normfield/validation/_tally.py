"""Adding up held-out predictions, a chunk at a time, into the tables of ``validate``."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.evaluate import (
    carry_forward,
    forecast_terms,
    jackknife,
    leave_one_out,
    mean_terms,
    metrics,
    own_mean,
    z_terms,
)
from normfield.prediction import Prediction

BASELINES = {"carry_forward": carry_forward, "own_mean": own_mean}

Terms = dict[str, np.ndarray]


class Tally:
    """One model's sums of terms, by visit and by location."""

    def __init__(self, cohort: Cohort) -> None:
        self._cohort = cohort
        self._by_visit: Terms = {}
        self._by_location: Terms = {}

    def add(self, rows: np.ndarray, terms: Terms) -> None:
        """Count (rows, locations) terms, and (rows,) terms that belong to no one location."""
        for name, term in terms.items():
            by_visit = self._by_visit.setdefault(name, np.zeros(len(self._cohort)))
            by_visit[rows] = term if term.ndim == 1 else term.sum(axis=1)
            if term.ndim == 2:
                self._by_location[name] = self._by_location.get(name, 0.0) + term.sum(axis=0)

    def overall(self, first: "Tally") -> pd.DataFrame:
        """``metric, value, se, n``, and the paired ``difference`` from ``first``, with its SE."""
        (frame, without), (theirs, without_theirs) = self.totals(), first.totals()
        names = frame["metric"]
        frame.insert(2, "se", [jackknife(without[name]) for name in names])
        frame["difference"] = (
            frame["value"] - theirs.set_index("metric")["value"].reindex(names).to_numpy()
        )
        frame["difference_se"] = [
            jackknife(without[n] - without_theirs.get(n, np.nan)) for n in names
        ]
        return frame

    def totals(self) -> tuple[pd.DataFrame, Terms]:
        """The metrics of all subjects, and (subjects,) their values without each."""
        by_subject = self._grouped(self._cohort.subject_index)
        totals = {name: sums.sum(keepdims=True) for name, sums in by_subject.items()}
        return _tidy(totals, {}), leave_one_out(by_subject)

    def by_region(self) -> pd.DataFrame:
        """``region, metric, value, n``."""
        return _tidy(self._by_location, {"region": np.array(self._cohort.space.names)})

    def by_site(self) -> pd.DataFrame:
        """``site, metric, value, n``."""
        sites, codes = np.unique(np.asarray(self._cohort.site), return_inverse=True)
        return _tidy(self._grouped(codes), {"site": sites})

    def _grouped(self, codes: np.ndarray) -> Terms:
        return {name: np.bincount(codes, sums) for name, sums in self._by_visit.items()}


def model_terms(
    cohort: Cohort,
    cells: Mapping[str, np.ndarray],
    prediction: Prediction,
    trivial: tuple[np.ndarray, np.ndarray],
) -> Terms:
    """The terms of every metric that a model's prediction allows."""
    observed, visits = cohort.values, prediction.visits
    terms: Terms = {}
    for name in ("z_population", "z_change"):
        if name in cells:
            terms |= z_terms(name, cells[name])
    if population := prediction.population:
        terms |= mean_terms(observed, cells["expected"], population.log_density(observed), trivial)
    if "log_density" in visits:
        counts = ~np.isnan(visits["log_density"])
        terms["density.log"] = np.where(counts, visits["log_density"], 0.0)
        terms["density.n"] = counts * (~np.isnan(observed)).sum(axis=1)
    if "forecast" in cells:
        # On the baselines' cells, so that the errors can be compared.
        forecast = np.where(np.isnan(carry_forward(cohort)), np.nan, cells["forecast"])
        terms |= followup_terms(cohort, forecast, _half_width(observed, forecast, cells))
    elif "fitted" in cells and "expected" not in cells:
        terms |= forecast_terms("reconstruction", observed - cells["fitted"], np.array(np.nan))
    return terms


def _half_width(
    observed: np.ndarray, forecast: np.ndarray, cells: Mapping[str, np.ndarray]
) -> np.ndarray:
    """The SD under which each error has its z_change, so that coverage is the model's own."""
    if "z_change" not in cells:
        return np.array(np.nan)
    z = cells["z_change"]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(z != 0, np.abs((observed - forecast) / z), cells["forecast_sd"])


def followup_terms(cohort: Cohort, forecast: np.ndarray, sd: np.ndarray) -> Terms:
    """The terms for all follow-up visits, and for each subject's last one."""
    error = cohort.values - forecast
    last = cohort.is_last
    return forecast_terms("forecast", error, sd) | forecast_terms(
        "last_visit", np.where(last[:, None], error, np.nan), sd
    )


def trivial_model(training: Cohort) -> tuple[np.ndarray, np.ndarray]:
    """(locations,) The training data's mean and SD; the SD is NaN where nothing varies."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        mean, sd = np.nanmean(training.values, axis=0), np.nanstd(training.values, axis=0)
    return mean, np.where(sd > 0, sd, np.nan)


def baseline_sd(name: str, training: Cohort) -> np.ndarray:
    """(locations,) A baseline's RMSE in the training data, which gives it intervals."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.sqrt(np.nanmean((training.values - BASELINES[name](training)) ** 2, axis=0))


def _tidy(sums: Terms, key: Mapping[str, np.ndarray]) -> pd.DataFrame:
    blocks = [
        pd.DataFrame({**key, "metric": metric, "value": value, "n": n.astype(int)})
        for metric, (value, n) in metrics(sums).items()
    ]
    if not blocks:
        return pd.DataFrame(columns=[*key, "metric", "value", "n"])
    frame = pd.concat(blocks).sort_index(kind="stable")
    return frame[frame["n"] > 0].reset_index(drop=True)
