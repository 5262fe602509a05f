"""Users' files in, a cohort and the account of its reading out."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import pandas as pd

from normfield.atlas._graph import atlas_space
from normfield.atlas._names import identify
from normfield.cohort import Cohort
from normfield.readers._recipe import Reading, Recipe
from normfield.readers._table import read_table
from normfield.space import Space


def read(
    sources: Sequence[str | Path | pd.DataFrame],
    recipe: Recipe,
    *,
    needed: Sequence[str] = (),
    space: Space | None = None,
) -> Reading:
    """Read wide tables as one cohort."""
    frames = [s if isinstance(s, pd.DataFrame) else read_table(s) for s in sources]
    table = pd.concat(frames, ignore_index=True)
    subject, time = recipe.subject or table.columns[0], recipe.time or "age"
    if space is None:
        names = [c for c in table if any(fnmatch(c, glob) for glob in recipe.regions)]
        names = names or [c for c in table if identify(c)]
        space = atlas_space(names, recipe.atlas) if recipe.atlas else Space(tuple(names))
        if recipe.graph:
            edges = read_table(recipe.graph)[["a", "b"]].map(names.index).to_numpy()
            space = replace(space, edges=edges)
    covariates = table.drop(columns=list(space.names))
    cohort = Cohort(
        values=table[list(space.names)].to_numpy(float),
        subject=np.array(table[subject].astype(str), dtype=str),
        time=table[time].to_numpy(float),
        covariates=covariates.astype(dict.fromkeys(covariates.select_dtypes("number"), float)),
        space=space,
        site=np.array(table[recipe.site].astype(str), dtype=str) if recipe.site else None,
    )._sorted()
    facts = (("subjects", str(len(cohort.subjects))), ("visits", str(len(cohort))))
    return Reading(cohort, replace(recipe, subject=subject, time=time), facts, ())
