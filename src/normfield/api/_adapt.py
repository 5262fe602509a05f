"""``normfield adapt``."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from normfield._errors import InputError, count
from normfield._process import one_blas_thread
from normfield.api import _data
from normfield.api._messages import log, note, warn_unconverged
from normfield.api._model import Model, as_model, model_paths
from normfield.api._modelfile import is_model_file
from normfield.api._output import check_target
from normfield.api._plan import checked_seed
from normfield.api._reference import Reference, Rule
from normfield.readers._flags import flags


@one_blas_thread()
def adapt(
    model: Model | str | os.PathLike,
    *tables: _data.Tables,
    reference: Rule = None,
    seed: int = 0,
    out: str | os.PathLike | None = None,
    **reading: Any,
) -> Model:
    """A copy of a model that also knows new sites, learnt from their controls.

    Args:
        model: A model that was fitted with ``site``, or its file.
        tables: The new sites' controls: paths, data frames, or one ``Cohort``.
        reference: Which visits are controls, if not all: ``"group=control"``.
        seed: The same seed and data give the same model.
        out: Where to save the new model file, if anywhere.
        reading: Reading options, where these tables differ from the fitted ones.
    """
    original, rule, seed = as_model(model), Reference.parse(reference), checked_seed(seed)
    if original._recipe.site is None:
        raise InputError(
            f"This '{original.name}' model has no site effects, so it cannot be adapted. "
            "Fit one with --model extended --site COLUMN."
        )
    if out is not None:
        check_target(out, model_paths(model) + _data.input_paths(tables, reading), is_model_file)
    controls = rule.pick(_data.for_scoring(original, tables, reading).cohort)
    earlier = original._reference
    if not rule and earlier.applies_to(controls) and (others := ~earlier.mask(controls)).any():
        log.warning(
            f"All visits are taken as controls, though {count(int(others.sum()), 'visit')} would "
            f"not be in the model's reference ({earlier}). Give --reference to leave them out."
        )
    note(flags(controls, original._profile)[1])
    adapted = replace(original, _fitted=original._fitted.adapt(controls, seed))
    log.info(f"Adapted '{original.name}' from {count(len(controls.subjects), 'control')}.")
    said = original.diagnostics()["notes"]
    note(sentence for sentence in adapted.diagnostics()["notes"] if sentence not in said)
    warn_unconverged(adapted._fitted)
    if out is not None:
        adapted._write(Path(out))
        log.info(f"Wrote {out}.")
    return adapted
