"""``normfield report``."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from normfield._files import atomic
from normfield._messages import log
from normfield._process import one_blas_thread
from normfield.api._model import Model, as_model, model_paths
from normfield.inputs import Tables, checked_seed, for_scoring, input_paths
from normfield.output import check_target
from normfield.report.gather import Validation, gather, given
from normfield.report.page import Contents, is_report, render


@one_blas_thread()
def write_report(
    model: Model | str | os.PathLike,
    *tables: Tables,
    out: str | os.PathLike,
    validation: str | os.PathLike | Validation | None = None,
    subjects: str | Iterable[str] = (),
    compare: bool = True,
    title: str | None = None,
    seed: int = 0,
    **reading: Any,
) -> Path:
    """Write one HTML page, which needs no network, on a model and a cohort.

    Args:
        model: A ``Model``, or its file.
        tables: Paths, data frames, or one ``Cohort``. They are read as the fitted ones were.
        out: The page. An earlier report is replaced, and any other file refused.
        validation: What ``validate`` returned, or its folder.
        subjects: Ids that the page must hold, however large the cohort. It opens on the first.
        compare: Without ``validation``, cross-validate a normative model against the simpler
            ones, if these are the tables that it was fitted to.
        title: The page's heading.
        seed: For the simulated cohorts, the folds, and the sample of a large cohort.
        reading: Reading options, where these tables differ from the fitted ones.

    Returns:
        The path of the page.
    """
    fitted, seed = as_model(model), checked_seed(seed)
    check_target(out, model_paths(model) + input_paths(tables, reading), is_report)
    compared = None if validation is None else given(validation, fitted)
    found = for_scoring(fitted, tables, reading)
    return save(gather(fitted, found, compared, subjects, compare, title, seed), Path(out))


def save(contents: Contents, out: Path) -> Path:
    """Draw and write the page."""
    page = render(contents)
    with atomic(out) as partial:
        partial.write_text(page, encoding="utf-8", newline="\n")
    log.info(f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB).")
    return out
