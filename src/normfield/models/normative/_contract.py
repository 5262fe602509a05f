"""What the fitted normative models offer beyond other models."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np

from normfield._errors import Naming
from normfield.cohort import Cohort
from normfield.models import Fitted
from normfield.prediction import Prediction


class Normative(Fitted):
    """A dataclass whose ``state`` is a dataclass that holds the ``diagnostics``."""

    state: Any

    @abstractmethod
    def predict(self, cohort: Cohort, *, detect: bool | np.ndarray = True) -> Prediction:
        """Score a cohort.

        Args:
            cohort: Subjects measured in the fitted regions, in the fitted order.
            detect: Whether to give ``p_abnormal``, ``p_value`` and ``log_density``, which take
                about half of the time; or a (subjects,) mask of those who get them.
        """

    def with_notes(self, notes: list[str]) -> Self:
        """A copy whose diagnostics have these further notes."""
        return self._saying(self.state.diagnostics["notes"] + notes)

    def anonymous(self) -> Self:
        notes = self.state.diagnostics["notes"]
        return self._saying([n.anonymous if isinstance(n, Naming) else n for n in notes])

    def _saying(self, notes: list[str]) -> Self:
        diagnostics = self.state.diagnostics | {"notes": notes}
        return replace(self, state=replace(self.state, diagnostics=diagnostics))  # type: ignore[type-var]
