"""``normfield score``."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from normfield._errors import InputError, count, listing, suggestion
from normfield._frames import as_text
from normfield._messages import log, note, progress
from normfield._process import one_blas_thread
from normfield.api._model import Model, as_model, model_paths
from normfield.cohort import Cohort, chunks
from normfield.inputs import Tables, for_scoring, input_paths
from normfield.models import warn_unconverged
from normfield.output import (
    BURDEN,
    FORMATS,
    MAPS,
    SCORES,
    SUBJECTS,
    Folder,
    SavedModel,
    cell_arrays,
    fingerprint,
    harmonised_table,
    score_tables,
    subjects_table,
)
from normfield.prediction import Prediction
from normfield.validation import visit_flags

if TYPE_CHECKING:
    from normfield.output import ImageWriter


@one_blas_thread()
def score(
    model: Model | str | os.PathLike,
    *tables: Tables,
    out: str | os.PathLike | None = None,
    format: str = "csv",
    harmonised: bool = False,
    **reading: Any,
) -> Mapping[str, pd.DataFrame]:
    """Say how unusual each measurement, and each subject, is under a model.

    Args:
        model: A ``Model``, or its file.
        *tables: Paths, data frames, or one ``Cohort``. They are read as the fitted ones were.
        out: A folder to which the results are written as they are computed. An image cohort's
            maps are written as images. Without it, all results are kept in memory as tables.
        format: ``csv`` or ``parquet``, for the tables in ``out``.
        harmonised: Also give the measurements with the site effects removed.
        **reading: Options of [`read`][normfield.read], where these tables differ from the fitted
            ones.

    Returns:
        The tables ``scores``, ``maps`` and ``subjects``, and any of the model's own, by name. With
            ``out``, each is read back from its file when first used.

    Raises:
        InputError: If the tables lack what the model needs, or ``out`` holds files of your own
            that would be overwritten.

    Examples:
        >>> results = normfield.score("model.nc", "cohort.csv")
        >>> most_unusual = results["subjects"].nsmallest(5, "p_value")
        >>> list(results)
        ['scores', 'maps', 'subjects']
    """
    fitted = as_model(model)
    if format not in FORMATS:
        raise InputError(f"There is no --format '{format}'. {suggestion(format, FORMATS)}")
    if harmonised and fitted.recipe.site is None:
        raise InputError(
            f"This '{fitted.name}' model has no site effects, so there is nothing to harmonise. "
            "Drop --harmonised, or fit with --model extended --site COLUMN."
        )
    if out is None:
        pieces = defaultdict(list)
        for name, frame in _pieces(fitted, _read(fitted, tables, reading), harmonised, None):
            pieces[name].append(as_text(frame))
        return {name: pd.concat(frames, ignore_index=True) for name, frames in pieces.items()}
    folder = Folder(out, "score", model_paths(model) + input_paths(tables, reading))
    folder.check(*(f"{name}.{format}" for name in ("scores", "maps", "subjects")))
    cohort = _read(fitted, tables, reading)
    with folder:
        for name, frame in _pieces(fitted, cohort, harmonised, _image_writer(fitted, folder)):
            folder.append(f"{name}.{format}", frame)
    return folder.tables()


def _read(model: SavedModel, tables: tuple[Tables, ...], reading: Mapping[str, Any]) -> Cohort:
    cohort = for_scoring(model, tables, reading).cohort
    warn_unconverged(model.fitted)
    note(_in_sample(model, cohort))
    return cohort


def _pieces(
    model: SavedModel, cohort: Cohort, harmonised: bool, images: "ImageWriter | None"
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each table's name and rows, a chunk of subjects at a time."""
    doubts, notes = visit_flags(cohort, model.profile)
    note(notes)
    with progress() as show:
        for rows in chunks(cohort):
            part = cohort.take(rows)
            prediction = model.fitted.predict(part)
            if rows.start == 0:
                _tell_absent(model.name, part, prediction, as_images=images is not None)
            if images is None:
                yield from score_tables(part, prediction, doubts[rows]).items()
            else:
                arrays = cell_arrays(part, prediction)
                yield "images", images.subjects(part, arrays, prediction.maps, harmonised)
                yield "subjects", subjects_table(part, arrays, prediction, doubts[rows])
                yield from prediction.tables.items()
            if harmonised and images is None:
                yield "harmonised", harmonised_table(part, prediction.cells["harmonised"])
            show("Scoring visits", rows.stop, len(cohort))


def _image_writer(model: SavedModel, folder: Folder) -> "ImageWriter | None":
    """For an image cohort, a writer that has written the model's own images."""
    if model.space.grid is None:
        return None
    from normfield.output import ImageWriter

    writer = ImageWriter(folder, model.space)
    for stem, values in model.fitted.images().items():
        writer.write(stem, values)
    return writer


def _tell_absent(name: str, cohort: Cohort, prediction: Prediction, *, as_images: bool) -> None:
    given = {*cell_arrays(cohort, prediction), *prediction.maps, *prediction.subjects}
    given |= {*BURDEN} if "z_population" in given else set()
    absent = [c for c in (*SCORES, *MAPS, *SUBJECTS) if c not in given]
    if absent:
        fate = "are not written" if as_images else "stay empty"
        log.warning(
            f"Outputs that this '{name}' model cannot give {fate}: {listing(absent, most=20)}."
        )


def _in_sample(model: SavedModel, cohort: Cohort) -> list[str]:
    """The model keeps no ids, so it recognises its reference only as a whole, or by the rule."""
    rule = model.reference
    ruled = bool(rule) and rule.applies_to(cohort)
    reference = cohort.take(rule.mask(cohort)) if ruled else cohort
    who = count(len(reference.subjects), "subject") + (f" with {rule}" if ruled else "")
    effect = "in-sample, which looks a little too typical; 'normfield validate' holds subjects out"
    if fingerprint(reference) == model.fingerprint:
        return [f"The model was fitted on these {who}. They are scored {effect}."]
    if ruled and len(reference):
        return [
            f"These data hold {who}, as the reference did. Any who were in it are scored {effect}."
        ]
    return []
