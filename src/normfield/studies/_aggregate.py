"""Average a study's replicates into tidy tables, each figure with its Monte Carlo error."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from normfield._errors import InputError, listing
from normfield._files import atomic
from normfield.evaluate import mean_and_mcse, pseudo_values
from normfield.studies._batch import Batch, Label, replay_command, require_current
from normfield.studies._factors import with_factors
from normfield.studies._plan import fitted_batches
from normfield.studies._precision import precision
from normfield.studies._study import Study

ESTIMATES = ["estimate", "mcse", "replicates", "failed"]


@dataclass(frozen=True)
class Results:
    """All replicates of one method in one scenario.

    Attributes:
        values: (replicates, labels) NaN where there is no number.
        given: (replicates, labels) Where the method gave a row, finite or not.
        raised: (replicates,) Where the fit raised an error.
    """

    labels: list[Label]
    values: np.ndarray
    given: np.ndarray
    raised: np.ndarray

    @property
    def failed(self) -> np.ndarray:
        """(replicates, labels) Where a number was due, and there is no finite one."""
        return self.raised[:, None] | (self.given & ~np.isfinite(self.values))


Cells = Mapping[tuple[str, str], Results]
"""Results by (scenario, method)."""


def aggregate(spec: Mapping[str, Any], folder: Path) -> None:
    """Write the study's tables, paired differences, precision, failures and raw rows."""
    study = Study(**spec)
    grouped: dict[tuple[str, str], list[Batch]] = defaultdict(list)
    failures = []
    wanted = cache(study.spec)
    for path in map(Path, fitted_batches(study, folder)):
        batch = Batch.load(path)
        cell = batch.spec["scenario"], batch.spec["method"]
        require_current(path, batch.spec, wanted(*cell))
        grouped[cell].append(batch)
        failures += [(*cell, n, why, replay_command(path, n)) for n, why in _failures(batch)]
    labels = _labels(grouped, study.tables)
    raw = {cell: _gather(own, labels[cell]) for cell, own in grouped.items()}
    cells = {cell: _with_pooled(results, study) for cell, results in raw.items()}

    frames = {table: _means(cells, table) for table in study.tables}
    frames["precision"] = precision(frames, study.section.get("precision", {}))
    frames["differences"] = _differences(cells, study.section["baseline"])
    frames = {name: with_factors(frame, study) for name, frame in frames.items()}
    columns = ["scenario", "method", "replicate", "error", "replay"]
    frames["failures"] = pd.DataFrame(failures, columns=columns)
    for name, frame in frames.items():
        with atomic(folder / f"{name}.csv") as partial:
            frame.to_csv(partial, index=False, float_format="%.10g")
    with atomic(folder / "replicates.parquet") as partial:
        with_factors(_raw_rows(raw), study).to_parquet(partial, index=False)


def _failures(batch: Batch) -> list[tuple[int, str]]:
    """Replicates that raised, and those that gave a number which is not finite."""
    bad = ~np.isfinite(batch.value)
    metrics: dict[int, dict[str, None]] = defaultdict(dict)
    for replicate, place in zip(batch.replicate[bad].tolist(), batch.label[bad], strict=True):
        metrics[replicate][batch.labels[place][1]] = None
    unfinite = {n: f"No finite value of {listing(names)}" for n, names in metrics.items()}
    return sorted((batch.failures | unfinite).items())


def _labels(
    grouped: Mapping[tuple[str, str], list[Batch]], tables: tuple[str, ...]
) -> dict[tuple[str, str], list[Label]]:
    """The labels of each cell. Where every fit failed, it borrows some, so that it still shows."""
    own = {
        cell: list(dict.fromkeys(label for batch in batches for label in batch.labels))
        for cell, batches in grouped.items()
    }
    if unknown := {label[0] for labels in own.values() for label in labels} - set(tables):
        raise InputError(f"A method wrote to {listing(sorted(unknown))}, which is not in TABLES.")

    def borrowed(scenario: str, method: str) -> Iterator[list[Label]]:
        yield from (labels for (_, m), labels in own.items() if m == method)
        for (s, _), labels in own.items():
            yield [label for label in labels if s == scenario and label[0] == tables[0]]
        yield [(tables[0], "none", ())]

    return {cell: labels or next(filter(None, borrowed(*cell))) for cell, labels in own.items()}


def _gather(batches: list[Batch], labels: list[Label]) -> Results:
    column = {label: place for place, label in enumerate(labels)}
    shape = (max(batch.spec["last"] for batch in batches), len(labels))
    values, given, raised = np.full(shape, np.nan), np.zeros(shape, bool), np.zeros(shape[0], bool)
    for batch in batches:
        columns = np.array([column[label] for label in batch.labels], dtype=int)
        at = batch.replicate - 1, columns[batch.label]
        values[at], given[at] = batch.value, True
        raised[[replicate - 1 for replicate in batch.failures]] = True
    return Results(labels, values, given, raised)


def _with_pooled(results: Results, study: Study) -> Results:
    """With a further column for each of the study's ``POOLED`` figures that these rows allow."""
    for name, (table, metric, statistic) in study.pooled.items():
        own = [k for k, label in enumerate(results.labels) if label[:2] == (table, metric)]
        if own:
            whole = np.isfinite(results.values[:, own]).all(axis=1)
            column = np.full(len(whole), np.nan)
            column[whole] = pseudo_values(statistic, results.values[np.ix_(whole, own)])
            results = Results(
                [*results.labels, (study.tables[0], name, ())],
                np.column_stack([results.values, column]),
                np.column_stack([results.given, results.given[:, own].any(axis=1)]),
                results.raised,
            )
    return results


def _estimate(values: np.ndarray, failed: np.ndarray) -> dict[str, float]:
    """``replicates`` counts the numbers averaged, and ``failed`` those that were due but absent."""
    finite = values[np.isfinite(values)]
    numbers = (*mean_and_mcse(finite), len(finite), int(failed.sum()))
    return dict(zip(ESTIMATES, numbers, strict=True))


def _means(cells: Cells, table: str) -> pd.DataFrame:
    rows = []
    for (scenario, method), results in cells.items():
        failed = results.failed
        for place, (own_table, metric, keys) in enumerate(results.labels):
            if own_table == table:
                estimate = _estimate(results.values[:, place], failed[:, place])
                rows.append(
                    {"scenario": scenario, "method": method, "metric": metric}
                    | estimate
                    | dict(keys)
                )
    return _frame(rows, ["scenario", "method", "metric", *ESTIMATES])


def _differences(cells: Cells, baseline: str) -> pd.DataFrame:
    """Method minus baseline, within each replicate that both ran, for each label that both give."""
    rows = []
    for (scenario, method), results in cells.items():
        base = cells.get((scenario, baseline))
        if base is None or method == baseline:
            continue
        both = slice(min(len(results.values), len(base.values)))
        column = {label: place for place, label in enumerate(base.labels)}
        failed, base_failed = results.failed[both], base.failed[both]
        for place, label in enumerate(results.labels):
            if (other := column.get(label)) is not None:
                table, metric, keys = label
                with np.errstate(invalid="ignore"):
                    paired = results.values[both, place] - base.values[both, other]
                rows.append(
                    {"scenario": scenario, "method": method, "metric": metric}
                    | _estimate(paired, failed[:, place] | base_failed[:, other])
                    | {"baseline": baseline, "table": table}
                    | dict(keys)
                )
    return _frame(rows, ["scenario", "method", "metric", *ESTIMATES, "baseline", "table"])


def _raw_rows(cells: Cells) -> pd.DataFrame:
    """One row for each number given. Text columns are categorical, as there may be millions."""
    described: list[dict[str, Any]] = []
    parts = []
    for (scenario, method), results in cells.items():
        replicate, place = np.nonzero(results.given)
        parts.append((replicate + 1, place + len(described), results.values[results.given]))
        described += [
            {"scenario": scenario, "method": method, "table": table, "metric": metric} | dict(keys)
            for table, metric, keys in results.labels
        ]
    replicate, place, value = map(np.concatenate, zip(*parts, strict=True))
    labels = _frame(described, ["scenario", "method", "table", "metric"])
    for name in labels.select_dtypes(exclude=["number", "bool"]):
        labels[name] = labels[name].map(str, na_action="ignore").astype("category")
    rows = labels.take(place).reset_index(drop=True)
    rows.insert(2, "replicate", replicate)
    rows.insert(5, "value", value)
    return rows


def _frame(rows: list[dict[str, Any]], first: list[str]) -> pd.DataFrame:
    """The columns ``first``, and then the keys in order of appearance."""
    columns = dict.fromkeys([*first, *(name for row in rows for name in row)])
    return pd.DataFrame(rows, columns=list(columns))
