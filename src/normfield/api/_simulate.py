"""``normfield simulate``."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from normfield._errors import InputError, count, listing
from normfield._messages import log, note
from normfield._process import one_blas_thread
from normfield.api._files import OneFile
from normfield.api._model import Model, as_model, model_paths
from normfield.api._people import People, Table, load_people, read_people, require_normative
from normfield.cohort import Cohort
from normfield.inputs import checked_seed
from normfield.models import warn_unconverged
from normfield.output import FORMATS, SavedModel
from normfield.readers import find, parts_of
from normfield.validation import visit_flags

_PARAMETER_DRAWS = 100


@one_blas_thread()
def simulate(
    model: Model | str | os.PathLike,
    covariates: Table,
    *,
    out: str | os.PathLike | None = None,
    seed: int = 0,
    **reading: Any,
) -> pd.DataFrame:
    """Draw a synthetic cohort of ordinary people from a normative model.

    Args:
        model: A ``Model``, or its file.
        covariates: A path or data frame with a row for each visit to simulate, and the model's
            covariates. Rows with the same id are one person's visits. Measurements are ignored.
        out: A ``.csv`` or ``.parquet`` file for the cohort.
        seed: The same seed, model and covariates give the same cohort.
        **reading: Options of [`read`][normfield.read], where ``covariates`` differs from the
            fitted tables.

    Returns:
        A table that ``fit`` reads: the ids, times, sites and covariates as they were given, a
            column ``synthetic`` that holds ``yes``, and a column for each region.

    Examples:
        >>> import pandas as pd
        >>> people = pd.DataFrame({"age": [60, 70], "sex": ["F", "M"]})
        >>> normfield.simulate("model.nc", people)["synthetic"].tolist()
        ['yes', 'yes']
    """
    saved, rng = as_model(model), np.random.default_rng(checked_seed(seed))
    require_normative(saved, "'simulate'")
    if saved.space.grid is not None:
        raise InputError("'simulate' writes a table of regions, but this model is of images.")
    inputs = model_paths(model) + (
        [Path(covariates)] if isinstance(covariates, str | os.PathLike) else []
    )
    file = None if out is None else OneFile(out, "--out", FORMATS, "simulate", inputs)
    people = read_people(saved, *load_people(saved, covariates, reading))
    warn_unconverged(saved.fitted)
    note(visit_flags(people.cohort, saved.profile)[1])
    values = pd.DataFrame(_draw(saved, people.cohort, rng), people.rows.index, saved.space.names)
    table = _kept_columns(saved, people).assign(synthetic="yes").join(values)
    visits, subjects = count(len(table), "visit"), count(len(people.cohort.subjects), "subject")
    log.info(f"Simulated {visits} of {subjects}, all as members of the reference population.")
    if saved.recipe.icv:
        log.warning("Volumes are fractions of intracranial volume, so read them without --icv.")
    table = table.sort_index(ignore_index=True)
    if file:
        file.write_table(table)
    return table


def _draw(model: SavedModel, people: Cohort, rng: np.random.Generator) -> np.ndarray:
    """(visits, regions) Values, drawn for small groups of subjects in turn.

    Each group gets its own draw of the parameters. With one draw for everyone, the whole cohort
    would be off the model's centiles by one standard error, however large it was.
    """
    values = np.empty(people.values.shape)
    group = rng.permutation(len(people.subjects))[people.subject_index] % _PARAMETER_DRAWS
    for k in np.unique(group):
        values[group == k] = model.fitted.replicate(people.take(group == k), rng)
    return values


def _kept_columns(model: SavedModel, people: People) -> pd.DataFrame:
    """The columns that a fit needs. Others may hold real measurements, so they are left out."""
    rows, recipe = people.rows, people.recipe
    named = [recipe.subject, recipe.time, recipe.site, *model.columns, *model.reference.columns]
    needed = {find(part, rows) for name in named for part in parts_of(name, rows)}
    dropped = [
        c for c in rows if c not in needed and not find(c, [*model.space.names, "synthetic"])
    ]
    if dropped:
        log.warning(f"Left out the columns that the model does not use: {listing(dropped)}.")
    return rows[sorted(filter(needed.__contains__, rows), key=lambda c: c != recipe.subject)]
