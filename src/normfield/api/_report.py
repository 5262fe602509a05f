"""``normfield report``."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from normfield._process import one_blas_thread
from normfield.api._model import Model, as_model, model_paths
from normfield.inputs import Tables, checked_seed, for_scoring, input_paths
from normfield.output import check_target
from normfield.report.gather import Validation, Wishes, gather, given_comparison
from normfield.report.page import is_report, write_page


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
    only: str | None = None,
    **reading: Any,
) -> Path:
    """Write one HTML page, which needs no network, on a model and a cohort.

    Args:
        model: A ``Model``, or its file.
        *tables: Paths, data frames, or one ``Cohort``. They are read as the fitted ones were.
        out: The page. An earlier report is replaced, and any other file refused.
        validation: What ``validate`` returned, or its folder.
        subjects: Ids that the page must hold, however large the cohort. It opens on the first.
        compare: Without ``validation``, cross-validate a normative model against the simpler
            ones, if these are the tables that it was fitted to. The reference subjects are then
            shown held out.
        title: The page's heading.
        seed: For the simulated cohorts, the folds, and the sample of a large cohort.
        only: Report on this one subject, on a page that holds nobody else's data and prints on
            two sheets. Tables that hold one subject give that page in any case.
        **reading: Options of [`read`][normfield.read], where these tables differ from the fitted
            ones.

    Returns:
        The path of the page.

    Examples:
        >>> page = normfield.write_report(
        ...     "model.nc", "cohort.csv", only="synthetic-170", compare=False, out="one.html"
        ... )
        >>> page.name
        'one.html'
    """
    saved, seed = as_model(model), checked_seed(seed)
    check_target(out, model_paths(model) + input_paths(tables, reading), is_report)
    comparison = None if validation is None else given_comparison(validation, saved)
    wishes = Wishes(subjects, only, compare, title, seed)
    contents = gather(saved, for_scoring(saved, tables, reading), comparison, wishes)
    return write_page(contents, Path(out))
