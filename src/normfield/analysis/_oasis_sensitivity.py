"""Korley's sensitivity analyses (S5.7): other graphs, fewer subjects, no spatial dependence."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from normfield._messages import log
from normfield.analysis._oasis import NO_P_VALUES, SCALES, burden, in_sample, refit, write
from normfield.cohort import Cohort
from normfield.evaluate import by_region, z_sums
from normfield.inputs import check_options, for_scoring, normalised_options
from normfield.output import SavedModel, read_model
from normfield.readers import edges
from normfield.validation import cross_validate

_LEADING = 4  # regions of highest tail burden that are compared


class _Analysis(NamedTuple):
    numbers: dict[str, Any]
    maps: pd.DataFrame  # subjects x regions
    tail: pd.Series  # by region
    z: np.ndarray


def sensitivity(
    folder: Path, tables: list[str], reading: dict[str, Any], design: Mapping[str, Any]
) -> None:
    """Write a row for the main analysis, and one for each departure from it."""
    model = read_model(folder / "model.nc")
    cohort = for_scoring(model, tables, {}).cohort
    main = _analyse(model, cohort, {}, design["folds"])
    rows = [_row("main", main, main)]
    for name, change in design["sensitivity"].items():
        if change is None:
            continue
        log.info(f"Sensitivity analysis '{name}'.")
        options = normalised_options(change.get("options"))
        check_options([model.name], options)
        varied = trimmed(regraphed(cohort, {**design, **change}), main.z, change.get("trim", 0))
        rows.append(_row(name, _analyse(model, varied, options, design["folds"]), main))
    write(pd.DataFrame(rows), folder, "sensitivity")


def regraphed(cohort: Cohort, design: Mapping[str, Any]) -> Cohort:
    """The cohort under the graph of these families and weights."""
    graph = edges(design["families"], design["homologue_weight"], design["family_weight"])
    pairs = graph[["a", "b"]].map(cohort.space.names.index).to_numpy(int)
    weights = graph["weight"].to_numpy(float)
    return replace(cohort, space=replace(cohort.space, edges=pairs, weights=weights))


def trimmed(cohort: Cohort, z: np.ndarray, share: float) -> Cohort:
    """Without the share of subjects whose mean |z| is highest."""
    count = int(np.ceil(share * len(cohort.subjects)))
    highest = burden(cohort, z).nlargest(count, "mean_abs_z")["subject"]
    return cohort.take(~np.isin(cohort.subject, highest.to_numpy(str)))


def _analyse(
    model: SavedModel, cohort: Cohort, options: Mapping[str, Any], folds: int
) -> _Analysis:
    fitted = refit(model, cohort, model.name, options)
    cells = in_sample(model.name, fitted, cohort)
    request = replace(model.request, inference="auto")
    options = model.options | NO_P_VALUES | dict(options)
    validation = cross_validate(cohort, [request], options, folds, request.seed)
    held = validation["metrics"].set_index(["model", "metric"])["value"][model.name]
    means = fitted.summary().set_index("parameter")["mean"]
    numbers = {
        "subjects": len(cohort.subjects),
        **{name: means.get(name, np.nan) for name in SCALES},
        "rho": means.get("rho", options.get("rho")),
        "rmse": np.sqrt(np.nanmean((cells["observed"] - cells["fitted"]) ** 2)),
        "heldout_rmse": held.get("forecast_rmse", np.nan),
        "heldout_log_density": held["log_density"],
        "converged": fitted.diagnostics()["converged"] and validation["folds"]["converged"].all(),
    }
    return _Analysis(
        numbers,
        pd.DataFrame(fitted.predict(cohort).maps["deviation"], index=cohort.subjects),
        by_region(cohort.space.names, z_sums(cells["z_paper"]))["tail"],
        cells["z_paper"],
    )


def _row(name: str, analysis: _Analysis, main: _Analysis) -> dict[str, Any]:
    maps = analysis.maps.to_numpy().ravel(), main.maps.loc[analysis.maps.index].to_numpy().ravel()
    leading = (set(one.tail.nlargest(_LEADING).index) for one in (analysis, main))
    return {
        "analysis": name,
        **analysis.numbers,
        "map_correlation": np.corrcoef(*maps)[0, 1],
        "tail_rank_correlation": analysis.tail.corr(main.tail, method="spearman"),
        f"top_{_LEADING}_regions_kept": len(set.intersection(*leading)),
    }
