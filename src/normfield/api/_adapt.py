"""``normfield adapt``."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from normfield._errors import InputError, count
from normfield._messages import log, note
from normfield._process import one_blas_thread
from normfield.api._model import Model, as_model, model_paths
from normfield.inputs import Reference, Rule, Tables, checked_seed, for_scoring, input_paths
from normfield.models import warn_unconverged
from normfield.output import check_target, is_model_file
from normfield.readers import flags
from normfield.validation import with_site_ages


@one_blas_thread()
def adapt(
    model: Model | str | os.PathLike,
    *tables: Tables,
    reference: Rule = None,
    seed: int = 0,
    out: str | os.PathLike | None = None,
    **reading: Any,
) -> Model:
    """Teach a model new sites from their controls, without the data that it was fitted to.

    Args:
        model: A model that was fitted with ``site``, or its file.
        *tables: The new sites' data, with the site column: paths, data frames, or one ``Cohort``.
        reference: Which visits are controls, if not all, written as for [`fit`][normfield.fit].
        seed: The same seed and data give the same model.
        out: Where to save the new model file, if anywhere.
        **reading: Options of [`read`][normfield.read], where these tables differ from the fitted
            ones.

    Returns:
        A new model that knows both the earlier sites and the new ones.

    Raises:
        InputError: If the model has no site effects, or the tables lack what it needs.

    Examples:
        >>> pooled = normfield.fit("multisite.csv", site="scanner", reference="group=control")
        >>> local = normfield.adapt(pooled, "clinic.csv", reference="group=control")
        >>> results = normfield.score(local, "clinic.csv")
    """
    original, rule, seed = as_model(model), Reference.parse(reference), checked_seed(seed)
    if original.recipe.site is None:
        raise InputError(
            f"This '{original.name}' model has no site effects, so it cannot be adapted. "
            "Fit one with --model extended --site COLUMN."
        )
    if out is not None:
        check_target(out, model_paths(model) + input_paths(tables, reading), is_model_file)
    controls = rule.pick(for_scoring(original, tables, reading).cohort)
    earlier = original.reference
    if not rule and earlier.applies_to(controls) and (others := ~earlier.mask(controls)).any():
        log.warning(
            f"All visits are taken as controls, though {count(int(others.sum()), 'visit')} would "
            f"not be in the model's reference ({earlier}). Give --reference to leave them out."
        )
    note(flags(controls, original.profile)[1])
    adapted = replace(
        original,
        fitted=original.fitted.adapt(controls, seed),
        profile=with_site_ages(original.profile, controls),
    )
    log.info(f"Adapted '{original.name}' from {count(len(controls.subjects), 'control')}.")
    said = original.fitted.diagnostics()["notes"]
    note(sentence for sentence in adapted.fitted.diagnostics()["notes"] if sentence not in said)
    warn_unconverged(adapted.fitted)
    if out is not None:
        adapted.write(Path(out))
        log.info(f"Wrote {out}.")
    return Model(adapted)
