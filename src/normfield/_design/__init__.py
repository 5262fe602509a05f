"""Formula to design matrix, remembered for new data."""

from normfield._design._columns import labels
from normfield._design._encode import positions
from normfield._design._formula import columns_of
from normfield._design._matrix import Design

__all__ = ["Design", "columns_of", "labels", "positions"]
