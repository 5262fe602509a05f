"""Covariates as checked arrays."""

import numpy as np
import pandas as pd

from normfield._errors import InputError, listing

_SMALL = 10_000  # cells that pandas converts whole in less time than it takes to pick one column


class Columns:
    """A frame's columns as arrays. Each is fetched and checked once, as pandas is slow at both."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.rows, self._frame = len(frame), frame
        self._values: dict[str, np.ndarray] = {}
        self._numbers: dict[str, np.ndarray] = {}
        whole = frame.to_numpy() if 0 < frame.size <= _SMALL else None
        # A view, so the columns are one block of floats, with no category among them.
        plain = whole is not None and whole.dtype == float and not whole.flags.writeable
        self._floats = whole if plain and frame.shape[1] > 1 else None

    def values(self, name: str) -> np.ndarray:
        """A column with no gaps. Its dtype is numeric only if the frame's is."""
        if name not in self._values:
            if name not in self._frame:
                raise InputError(
                    f"The model needs the column '{name}'. Add it, or give --covariates."
                )
            values = self._fetch(name)
            if gaps := np.count_nonzero(pd.isna(values)):
                raise InputError(
                    f"Column '{name}' is empty in {gaps} rows. Fill or remove those rows."
                )
            self._values[name] = values
        return self._values[name]

    def _fetch(self, name: str) -> np.ndarray:
        if self._floats is not None:
            return self._floats[:, self._frame.columns.get_loc(name)]
        column = self._frame[name]
        return column.to_numpy(None if column.dtype.kind in "fiub" else object)

    def numbers(self, name: str) -> np.ndarray:
        """A column as finite floats."""
        if name not in self._numbers:
            values = self.values(name)
            x = pd.to_numeric(values, errors="coerce") if values.dtype == object else values
            if not (finite := np.isfinite(x)).all():
                raise InputError(
                    f"The model uses '{name}' as a number, but the column holds "
                    f"{listing(pd.unique(values[~finite]))}. Recode it as numbers."
                )
            self._numbers[name] = x.astype(float)
        return self._numbers[name]

    def labels(self, name: str) -> np.ndarray:
        """A column as text, with whole numbers spelt without a decimal point."""
        codes, values = pd.factorize(self.values(name))
        spelt = [f"{v:.15g}" if isinstance(v, float) else str(v) for v in values]
        return np.array(spelt, dtype=str)[codes]


def labels(frame: pd.DataFrame, name: str) -> np.ndarray:
    """One column of a frame as text."""
    return Columns(frame).labels(name)
