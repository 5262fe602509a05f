"""Help with pandas."""

import pandas as pd


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Plain text columns in place of categorical ones, as reading a CSV gives."""
    frame = frame.copy(deep=False)
    for name in frame.select_dtypes("category"):  # astype takes ten times as long
        coded = frame[name].array
        frame[name] = coded.categories.array.take(coded.codes, allow_fill=True)
    return frame
