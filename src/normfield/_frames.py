"""Help with pandas."""

import pandas as pd


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Plain text columns in place of categorical ones, as reading a CSV gives."""
    coded = frame.select_dtypes("category")
    return frame.astype({name: coded[name].cat.categories.dtype for name in coded})
