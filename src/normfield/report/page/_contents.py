"""Everything that a page is drawn from: arrays, tables and sentences, but no model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from normfield.atlas import plain_names
from normfield.cohort import Cohort
from normfield.report._centiles import Curves
from normfield.report._layout import Layout
from normfield.report._panel import Panel


@dataclass(frozen=True)
class Scored:
    """Some subjects and their scores.

    Attributes:
        cells: (visits, locations) arrays, named as the columns of scores.csv. Beside them,
            ``population_low``, ``_median`` and ``_high`` are the 2.5th, 50th and 97.5th centiles
            behind ``z_population``, and ``change_low`` and so on those behind ``z_change``.
        maps: (subjects, locations) arrays, named as the columns of maps.csv.
        reference: (visits,) Whether the model should find the visit ordinary.
        subjects: (subjects,) arrays, named as the columns of subjects.csv.
    """

    cohort: Cohort
    cells: dict[str, np.ndarray]
    maps: dict[str, np.ndarray]
    reference: np.ndarray
    subjects: dict[str, np.ndarray] = field(default_factory=dict)

    def take(self, visits: np.ndarray) -> "Scored":
        """The subjects picked by a (visits,) mask that keeps or drops each one whole."""
        subjects = visits[self.cohort.first_rows]
        return Scored(
            self.cohort.take(visits),
            {name: array[visits] for name, array in self.cells.items()},
            {name: array[subjects] for name, array in self.maps.items()},
            self.reference[visits],
            {name: array[subjects] for name, array in self.subjects.items()},
        )

    def at(self, locations: np.ndarray) -> "Scored":
        """The same subjects at some locations."""
        return Scored(
            self.cohort.at(locations),
            {name: array[:, locations] for name, array in self.cells.items()},
            {name: array[:, locations] for name, array in self.maps.items()},
            self.reference,
            self.subjects,
        )


@dataclass(frozen=True)
class Trust:
    """Whether the scores can be trusted: a verdict, its reason, and the checks behind it."""

    level: Literal["good", "unchecked", "caution", "bad"]
    verdict: str
    reason: str
    checks: pd.DataFrame | None = None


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
        synthetic: Whether the tables say that they were simulated.
        read, fitted: Labels and values on the tables, and on the model.
        covariates: The columns that the model uses.
        held_out: Sentences on whether the reference subjects' scores are held out.
        tables: What the model's own panels are drawn from; it has ``summary`` and ``locations``.
        score: The z-score that maps and burden summarise.
        subjects: A row for every subject: ``subject, group, reference, visits, mean_abs_z,
            max_abs_z, share_extreme, p_value``, and the tests of change up to ``p_change``.
            ``peaks`` holds the (location, mean z) of the subject's most extreme locations.
        change_reference: How many held-out subjects ``p_change`` was checked against.
        regions: For each group, a row a location: ``region, n, mean_z, sd_z, tail``. The
            reference comes first.
        changes: The same for ``z_change``, for the groups that have it.
        sample: All subjects, or a random sample of a large cohort, at every location.
        browsable: The subjects that the reader can pick, at the locations of ``layout``.
        checked: Reference subjects from the sample.
        replicates: (visits, locations) z-scores of posterior predictive draws for ``checked``.
        comparison: Sentences on where ``validation`` came from, or why there is none.
    """

    title: str
    model: str
    family: str
    synthetic: bool
    trust: Trust
    read: Sequence[tuple[str, str]]
    notes: Sequence[str]
    fitted: Sequence[tuple[str, str]]
    covariates: Sequence[str]
    held_out: Sequence[str]
    diagnostics: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame]
    time_label: str
    score: str
    subjects: pd.DataFrame
    change_reference: int
    regions: Mapping[str, pd.DataFrame]
    changes: Mapping[str, pd.DataFrame]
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

    @cached_property
    def names(self) -> np.ndarray:
        """(locations,) The regions' plain names."""
        return np.array(plain_names(self.sample.cohort.space.names), dtype=object)

    @property
    def sampling(self) -> list[str]:
        """A sentence if figures rest on a sample of the subjects."""
        kept, total = len(self.sample.cohort.subjects), len(self.subjects)
        if kept == total:
            return []
        return [f"Drawn from a random sample of {kept:,} of the {total:,} subjects."]
