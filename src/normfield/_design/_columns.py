"""Covariates as checked arrays."""

import numpy as np
import pandas as pd

from normfield._errors import InputError, listing


def values(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A column with no gaps. Its dtype is numeric only if the frame's is."""
    if name not in frame:
        raise InputError(f"The model needs the column '{name}'. Add it, or give --covariates.")
    column = frame[name]
    array = column.to_numpy(None if column.dtype.kind in "fiub" else object)
    if gaps := np.count_nonzero(pd.isna(array)):
        raise InputError(f"Column '{name}' is empty in {gaps} rows. Fill or remove those rows.")
    return array


def numbers(column: np.ndarray, name: str) -> np.ndarray:
    """A column's ``values`` as finite floats."""
    x = pd.to_numeric(column, errors="coerce") if column.dtype == object else column
    if not (finite := np.isfinite(x)).all():
        raise InputError(
            f"The model uses '{name}' as a number, but the column holds "
            f"{listing(pd.unique(column[~finite]))}. Recode it as numbers."
        )
    return x.astype(float)


def spelt(column: np.ndarray) -> np.ndarray:
    """A column's ``values`` as text, with whole numbers spelt without a decimal point."""
    codes, distinct = pd.factorize(column)
    texts = [f"{v:.15g}" if isinstance(v, float) else str(v) for v in distinct]
    return np.array(texts, dtype=str)[codes]


def labels(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A column of a frame as text."""
    return spelt(values(frame, name))
