"""One captioned figure or table of the HTML report."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Panel:
    """A titled figure or table. Title and caption are plain text."""

    title: str
    caption: str
    content: "Figure | pd.DataFrame"
