"""``normfield report``."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from normfield._files import atomic
from normfield._process import one_blas_thread
from normfield.api import _data
from normfield.api._messages import log
from normfield.api._model import Model, as_model, model_paths
from normfield.api._output import check_target
from normfield.api._plan import checked_seed
from normfield.api.reporting import _comparison
from normfield.api.reporting._comparison import Validation
from normfield.api.reporting._gather import gather
from normfield.report.page import _html
from normfield.report.page._contents import Contents


@one_blas_thread()
def write_report(
    model: Model | str | os.PathLike,
    *tables: _data.Tables,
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
    check_target(out, model_paths(model) + _data.input_paths(tables, reading), _html.is_report)
    compared = None if validation is None else _comparison.given(validation, fitted)
    found = _data.for_scoring(fitted, tables, reading)
    return save(gather(fitted, found, compared, subjects, compare, title, seed), Path(out))


def save(contents: Contents, out: Path) -> Path:
    """Draw and write the page."""
    page = _html.render(contents)
    with atomic(out) as partial:
        partial.write_text(page, encoding="utf-8", newline="\n")
    log.info(f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB).")
    return out
