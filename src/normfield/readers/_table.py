"""The one place that decodes a table."""

from pathlib import Path

import pandas as pd


def read_table(path: str | Path) -> pd.DataFrame:
    """A table with its header as column names."""
    return pd.read_csv(path, sep="\t" if Path(path).suffix == ".tsv" else ",")
