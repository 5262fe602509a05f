"""Everything that a page is drawn from: arrays, tables and sentences, but no model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from normfield.cohort import Cohort
from normfield.report._layout import Layout
from normfield.report._panel import Panel


@dataclass(frozen=True)
class Scored:
    """Some subjects and their scores.

    Attributes:
        cells: (visits, locations) arrays, named as the columns of scores.csv.
        maps: (subjects, locations) arrays, named as the columns of maps.csv.
        reference: (visits,) Whether the model should find the visit ordinary.
    """

    cohort: Cohort
    cells: dict[str, np.ndarray]
    maps: dict[str, np.ndarray]
    reference: np.ndarray


@dataclass(frozen=True)
class Curves:
    """The reference population along one covariate, with the others held fixed.

    Attributes:
        axis: The covariate's name; None for the time of a visit.
        elapsed: Whether that time runs from each subject's first visit.
        grid: (points,) Its values.
        by: The covariate that has a curve for each of its ``levels``, if any.
        mean, sd: (levels, points, locations)
        held: The fixed covariates, as ``name = value``.
    """

    axis: str | None
    elapsed: bool
    label: str
    grid: np.ndarray
    by: str | None
    levels: tuple[str, ...]
    mean: np.ndarray
    sd: np.ndarray
    held: tuple[str, ...]

    def place(self, cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
        """(visits,) Each visit's position on the axis, and the number of its level."""
        x = positions(cohort, self.axis, self.elapsed)
        if self.by is None:
            return x, np.zeros(len(cohort), dtype=int)
        return x, pd.Index(self.levels).get_indexer(cohort.covariates[self.by].map(level_name))


def positions(cohort: Cohort, axis: str | None, elapsed: bool) -> np.ndarray:
    """(visits,) A covariate, or else the time of each visit."""
    if axis is not None:
        return cohort.covariates[axis].to_numpy(float)
    return cohort.elapsed if elapsed else cohort.time


def level_name(value: object) -> str:
    """A category as text; 1.0 is ``1``."""
    return f"{value:g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Section:
    """A part of the page. Without panels, its text says why it does not apply."""

    title: str
    text: Sequence[str] = ()
    panels: Sequence[Panel] = ()
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Contents:
    """A cohort as one model sees it.

    Attributes:
        family: The package that serves the model: ``normative``, ``shreve``, ``stgp``, ``basis``.
        read, fitted: Labels and values on the tables, and on the model.
        tables: What the model's own panels are drawn from; it has ``summary`` and ``locations``.
        score: The z-score that maps and burden summarise.
        subjects: A row for every subject: ``subject, group, reference, visits, mean_abs_z,
            max_abs_z, share_extreme, p_value``.
        regions: For each group, a row a location: ``region, n, mean_z, sd_z, tail``.
        sample: All subjects, or a random sample of a large cohort, at every location.
        browsable: The subjects that the reader can pick, at the locations of ``layout``.
        replicates: (visits, locations) posterior predictive draws for ``checked``.
        checked: Reference subjects from the sample.
        comparison: Sentences on where ``validation`` came from, or why there is none.
    """

    title: str
    model: str
    family: str
    read: Sequence[tuple[str, str]]
    notes: Sequence[str]
    fitted: Sequence[tuple[str, str]]
    diagnostics: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame]
    time_label: str
    score: str
    subjects: pd.DataFrame
    regions: Mapping[str, pd.DataFrame]
    sample: Scored
    browsable: Scored
    named: Sequence[str]
    layout: Layout
    curves: Curves | None
    checked: Scored | None
    replicates: Sequence[np.ndarray]
    validation: Mapping[str, pd.DataFrame] | None
    comparison: Sequence[str]
    appendix: Sequence[Section] = field(default=())

    @property
    def sampling(self) -> list[str]:
        """A sentence if figures rest on a sample of the subjects."""
        kept, total = len(self.sample.cohort.subjects), len(self.subjects)
        if kept == total:
            return []
        return [f"Drawn from a random sample of {kept:,} of the {total:,} subjects."]
