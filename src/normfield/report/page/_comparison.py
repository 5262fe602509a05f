"""Models side by side, on subjects that they were not fitted to."""

import pandas as pd
from matplotlib.figure import Figure

from normfield.evaluate import Z95
from normfield.report._panel import Panel
from normfield.report.page._contents import Contents, Section
from normfield.report.page._draw import BLUE, GREY, grid

_ACCURACY = {
    "log_density": "log density per value\u00a0↑",
    "forecast_rmse": "forecast RMSE\u00a0↓",
    "last_visit_rmse": "last-visit RMSE\u00a0↓",
    "forecast_coverage": "95% forecast coverage",
    "explained_variance": "explained variance\u00a0↑",
    "reconstruction_rmse": "reconstruction RMSE\u00a0↓",
    "msll": "MSLL\u00a0↓",
}
_DRAWN = ("log_density", "forecast_rmse", "msll", "reconstruction_rmse")


def section(contents: Contents) -> Section:
    """Accuracy in cross-validation, or why there is none."""
    if contents.validation is None:
        return Section("Model comparison", contents.comparison)
    metrics = contents.validation["metrics"].dropna(subset="value")
    panels = []
    if drawn := [name for name in _DRAWN if (metrics["metric"] == name).any()]:
        panels.append(
            Panel(
                "Accuracy on held-out subjects",
                "Arrows point to the better side, and the report's model is blue. Lines are 95% "
                "intervals over subjects; all models see the same subjects, so their differences "
                "are surer than the overlap suggests.",
                _dots(metrics, drawn, contents.model),
            )
        )
    known = [name for name in _ACCURACY if (metrics["metric"] == name).any()]
    panels.append(
        Panel(
            "Accuracy in numbers",
            "Log density rewards a model for predicting all regions of a visit together. A "
            "forecast predicts a visit from the subject's earlier ones, and its error is in the "
            "data's units. Explained variance and MSLL (mean standardised log loss) judge the "
            "population curve against the plain mean. The baselines carry_forward and own_mean "
            "repeat a subject's previous value, or the mean of their earlier values.",
            by_model(metrics, known).rename(columns=_ACCURACY),
        )
    )
    return Section("Model comparison", contents.comparison, panels, _failures(contents))


def by_model(metrics: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """A row for each model that has any of these metrics, in their order of appearance."""
    wide = metrics.pivot_table("value", "model", "metric", sort=False, observed=True)
    return wide.reindex(columns=names).dropna(how="all").reset_index()


def _failures(contents: Contents) -> list[str]:
    folds = (contents.validation or {}).get("folds")
    if folds is None:
        return []
    failed = folds[~folds["converged"].astype(bool)].groupby("model", observed=True).size()
    return [f"'{model}' did not converge in {n} of its folds." for model, n in failed.items()]


def _dots(metrics: pd.DataFrame, names: list[str], own: str) -> Figure:
    models = list(metrics["model"].unique())
    figure, axes = grid(1, len(names), height=0.7 + 0.3 * len(models), sharey=True)
    for ax, name in zip(axes.flat, names, strict=True):
        for row in metrics[metrics["metric"] == name].itertuples():
            colour = BLUE if row.model == own else GREY
            ax.errorbar(row.value, models.index(row.model), xerr=Z95 * row.se, fmt="o", c=colour)
        ax.set_xlabel(_ACCURACY[name])
        ax.locator_params(axis="x", nbins=4)
    axes[0, 0].set_yticks(range(len(models)), models)
    axes[0, 0].set_ylim(len(models) - 0.5, -0.5)
    return figure
