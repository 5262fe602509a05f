"""Refusing a wide table that is beyond the limits from its outline, before it is read."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield.atlas import identify, measure_of
from normfield.readers import _limits
from normfield.readers._long import may_be_long
from normfield.readers._notes import collecting
from normfield.readers._recipe import Recipe
from normfield.readers._regions import choose_regions
from normfield.readers._table import Source, Table
from normfield.readers.formats import outline
from normfield.space import Space


def refuse_oversized(sources: Sequence[Source], recipe: Recipe, fitted: Space | None) -> None:
    """Raise the error about visits, regions or measurements that reading would end in."""
    stacked: Counter[frozenset[str]] = Counter()  # The rows so far under each header.
    for source in sources:
        with collecting():  # Reading itself makes these notes again.
            if (shape := outline(source)) is None or may_be_long(shape.header, recipe):
                continue
            names = (name for cell in shape.first_cells for name in (cell, f"lh_{cell}"))
            if any(identify(name) or measure_of(name) for name in names):
                continue  # It may be transposed.
            stacked[frozenset(shape.header)] += shape.rows
            rows = stacked[frozenset(shape.header)]
            regions = 1 if recipe.images or fitted is None else len(fitted)
            columns = list(dict.fromkeys(shape.header))
            is_large = len(columns) > min(_limits.REGIONS, _limits.MEASUREMENTS / max(rows, 1))
            if is_large and fitted is None and not (recipe.images or recipe.graph or recipe.coords):
                headings = Table(
                    str(source), pd.DataFrame(np.empty((0, len(columns))), None, columns)
                )
                with suppress(InputError):  # Another table may hold the regions.
                    regions = len(choose_regions([headings], recipe, ())[0])
        _limits.check_cohort(rows, regions)
