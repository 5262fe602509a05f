"""The OASIS-3 jobs that prepare the table and compute Korley's Tables 3 and S1 to S3."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from normfield._files import atomic
from normfield._frames import as_text
from normfield._messages import note
from normfield.analysis._plan import PAPER_TABLES, TABLE_FORMATS
from normfield.cohort import Cohort
from normfield.evaluate import by_region, calibration, z_sums
from normfield.inputs import for_scoring, settings_of
from normfield.models import Fitted, package, tell_diagnostics
from normfield.output import SavedModel, guarded, read_model, read_tables, scores_table
from normfield.output import burden as burden_of
from normfield.readers import edges as oasis_edges
from normfield.readers import prepare as read_oasis
from normfield.report import write_table

SCALES = ("sigma", "sigma_b", "tau_u", "sigma_shared")
NO_P_VALUES = {"null_draws": 0}
_UNSCALED = ("independent", "longitudinal")  # whose z the paper divides by the residuals' own SD


def prepare(folder: Path, oasis3: Mapping[str, Any]) -> None:
    """Write the table of scans, its graph, the scale of each measure, and what was set aside."""
    visits, scales, notes = read_oasis(oasis3)
    edges = oasis_edges(oasis3["families"], oasis3["homologue_weight"], oasis3["family_weight"])
    for name, table in {"visits": visits, "edges": edges, "scales": scales}.items():
        write_table(_for_spreadsheets(table), folder / "data" / f"{name}.csv")
    with atomic(folder / "data" / "notes.txt") as partial:
        partial.write_text("\n".join(notes) + "\n", encoding="utf-8")
    note(notes)


def paper(folder: Path, tables: list[str], reading: dict[str, Any], benchmarks: list[str]) -> None:
    """Write the paper's four tables, and the in-sample scores that they summarise."""
    model = read_model(folder / "model.nc")
    cohort = for_scoring(model, tables, {}).cohort
    fits = {name: refit(model, cohort, name) for name in benchmarks if name != model.name}
    fits[model.name] = model.fitted
    cells = {name: in_sample(name, fitted, cohort) for name, fitted in fits.items()}
    z = cells[model.name]["z_paper"]
    results = (
        comparison(cells, read_tables(folder / "validation")["heldout"]),
        posterior(
            model.fitted.tables()["draws"], "nuts" in model.fitted.diagnostics()["engine"].lower()
        ),
        cases(burden(cohort, z)),
        ranked_regions(cohort, z),
    )
    for name, table in zip(PAPER_TABLES, results, strict=True):
        write(table, folder, name)
    scores = [_long(name, cohort, arrays) for name, arrays in cells.items()]
    with atomic(folder / "tables" / "in_sample.parquet") as partial:
        pd.concat(scores, ignore_index=True).to_parquet(partial)


def write(table: pd.DataFrame, folder: Path, name: str) -> None:
    """Write a table in every format."""
    for kind in TABLE_FORMATS:
        shown = _for_spreadsheets(table) if kind == "csv" else table
        write_table(shown, folder / "tables" / f"{name}.{kind}")


def _for_spreadsheets(table: pd.DataFrame) -> pd.DataFrame:
    """With ids and versions that cannot run as formulas, as in the commands' own tables."""
    texts = [name for name in table if pd.api.types.is_string_dtype(table[name])]
    return table.assign(**{name: table[name].map(guarded, na_action="ignore") for name in texts})


def refit(
    model: SavedModel, cohort: Cohort, name: str, options: Mapping[str, Any] | None = None
) -> Fitted:
    """A model with this one's formula and options, by the quick engine."""
    request = replace(model.request, model=name, inference="auto")
    settings = settings_of(name, model.options | NO_P_VALUES | dict(options or {}), cohort.space)
    fitted = package(name).fit(cohort, request, settings)
    tell_diagnostics(name, fitted)
    return fitted


def in_sample(name: str, fitted: Fitted, cohort: Cohort) -> dict[str, np.ndarray]:
    """(visits, regions) ``observed``, ``fitted``, and the z that the paper prints.

    That is the residual over sigma for the spatial model, and for the benchmarks the residual
    over its own SD, whose variance is 1 by construction.
    """
    mean = fitted.predict(cohort).cells["fitted"]
    residual = cohort.values - mean
    if name in _UNSCALED:
        scale = np.nanstd(residual, ddof=1)
    else:
        scale = fitted.summary().set_index("parameter").loc["sigma", "mean"]
    return {"observed": cohort.values, "fitted": mean, "z_paper": residual / scale}


def _long(name: str, cohort: Cohort, arrays: Mapping[str, np.ndarray]) -> pd.DataFrame:
    keys = as_text(scores_table(cohort, {})[["subject", "visit", "region"]])
    return keys.assign(model=name, **{column: array.ravel() for column, array in arrays.items()})


def comparison(
    cells: Mapping[str, Mapping[str, np.ndarray]], heldout: pd.DataFrame
) -> pd.DataFrame:
    """Table 3, and beside it the same for forecasts of held-out subjects' later visits."""
    rows = []
    for name, arrays in cells.items():
        held = heldout[heldout["model"] == name]
        inside = _errors(arrays["observed"] - arrays["fitted"], arrays["z_paper"])
        outside = _errors(
            (held["observed"] - held["forecast"]).to_numpy(), held["z_change"].to_numpy()
        )
        rows.append({"model": name, **inside, **{f"heldout_{k}": v for k, v in outside.items()}})
    return pd.DataFrame(rows)


def _errors(residual: np.ndarray, z: np.ndarray) -> dict[str, float]:
    residual, z = residual[np.isfinite(residual)], z[np.isfinite(z)]
    if residual.size < 2:
        return {}
    calibrated = calibration(z)
    return {
        "residual_sd": residual.std(ddof=1),
        "mad": np.abs(residual).mean(),
        "rmse": np.sqrt(np.mean(residual**2)),
        "z_var": calibrated["var"],
        "tail": calibrated["tail"],
    }


def posterior(draws: pd.DataFrame, chains: bool) -> pd.DataFrame:
    """Table S1. R-hat and effective sample size need Markov chains."""
    names = [
        name for name in (*SCALES, "rho") if draws["value"][draws["parameter"] == name].std() > 1e-9
    ]
    wide = draws.pivot(index=["chain", "draw"], columns="parameter", values="value")[names]
    table = pd.DataFrame(
        {
            "mean": wide.mean(),
            "median": wide.median(),
            "sd": wide.std(),
            "q05": wide.quantile(0.05),
            "q95": wide.quantile(0.95),
            "rhat": np.nan,
            "ess_bulk": np.nan,
        }
    )
    if chains:
        from normfield.inference import convergence

        checks = convergence(wide.to_numpy().reshape(draws["chain"].nunique(), -1, len(names)))
        table = table.assign(rhat=checks.rhat, ess_bulk=checks.ess_bulk)
    return table.rename_axis("parameter").reset_index()


def burden(cohort: Cohort, z: np.ndarray) -> pd.DataFrame:
    """A row a subject: the summaries of their scores, and their mean clinical scores."""
    clinical = cohort.covariates[["mmse", "cdr"]].astype(float).groupby(cohort.subject_index).mean()
    summaries = burden_of(cohort, z)
    return pd.DataFrame(
        {
            "subject": cohort.subjects,
            "observations": np.add.reduceat(np.isfinite(z).sum(axis=1), cohort.first_rows),
            "visits": cohort.visit_counts,
            **{name: summaries[name] for name in ("mean_abs_z", "max_abs_z", "share_extreme")},
        }
    ).join(clinical.add_prefix("mean_"))


def cases(subjects: pd.DataFrame) -> pd.DataFrame:
    """Table S2: the highest burden, after the lowest among others with as many visits, if any."""
    ranked = subjects.sort_values("mean_abs_z")
    others, high = ranked.iloc[:-1], ranked.iloc[-1:]
    alike = others[others["visits"] == high["visits"].item()]
    return pd.concat([(alike if len(alike) else others).iloc[:1], high], ignore_index=True)


def ranked_regions(cohort: Cohort, z: np.ndarray) -> pd.DataFrame:
    """Table S3, with every region."""
    regions = by_region(cohort.space.names, z_sums(z))
    return regions.sort_values("tail", ascending=False, kind="stable", ignore_index=True)
