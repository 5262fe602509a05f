"""The spatial basis model's section of the report."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from normfield.report._maps import draw_maps
from normfield.report._panel import Panel
from normfield.report._style import COLOURS, NEUTRAL

_LISTED = 15  # Rows of a ranking.


def panels(tables: Mapping[str, pd.DataFrame]) -> list[Panel]:
    """What the basis explains, which functions matter, and how well the weights classify."""
    section = [_orders(tables["orders"], tables["functions"]["kept"].sum())]
    if "holdout" in tables:
        section.append(_held_out(tables["holdout"]))
    section += [_relevance(tables["functions"]), _ranking(tables["functions"])]
    section.append(_leading(tables["basis"], tables["locations"]))
    if "explained" in tables:
        section.append(_worst(tables["explained"]))
    if "auroc" in tables:
        section += [_auroc(tables["auroc"]), _coefficients(tables["coefficients"])]
    return section


def _orders(orders: pd.DataFrame, kept: int) -> Panel:
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    for fraction, rows in list(orders.groupby("fraction"))[::-1]:
        label = "All voxels, in-sample" if fraction == 1 else f"Held out, trained on {fraction:.0%}"
        mean, sd = rows["explained_variance"], rows["sd"]
        (line,) = axes.plot(rows["order"], mean, ".-", label=label)
        axes.fill_between(rows["order"], mean - sd, mean + sd, color=line.get_color(), alpha=0.15)
    axes.axvline(kept, color=NEUTRAL, linestyle=":", label=f"Kept: {kept}")
    axes.set(xscale="log", xlabel="Leading basis functions", ylabel="Explained variance")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.legend()
    caption = (
        "The share of each training image's variance over voxels that the leading functions "
        "explain under empirical Bayes: the mean, and one SD between images. Where the curve is "
        "still steep at the dotted line, raise --option keep."
    )
    return Panel("Explained variance against model order", caption, figure)


def _held_out(holdout: pd.DataFrame) -> Panel:
    table = holdout.groupby("fraction", as_index=False).agg(
        splits=("split", "size"),
        explained_variance=("explained_variance", "mean"),
        sd_between_splits=("explained_variance", "std"),
        stability=("stability", "mean"),
    )
    caption = (
        "The model is ranked, selected and fitted on a random fraction of the voxels, and "
        "predicts the rest. Stability is the correlation of its relevances with those from all."
    )
    return Panel("Held-out voxels", caption, table)


def _relevance(functions: pd.DataFrame) -> Panel:
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    for kept, label, colour in ((0, "Left out", "#AAAAAA"), (1, "Kept", COLOURS[0])):
        rows = functions[functions["kept"] == kept]
        if len(rows):
            axes.vlines(rows.index + 1, 0, rows["relevance"], colour)
            axes.plot(rows.index + 1, rows["relevance"], ".", color=colour, label=label)
    axes.set(xlabel="Basis function", ylabel="Relevance", ylim=(0, 1.05))
    axes.locator_params("x", integer=True)
    axes.legend()
    caption = "The variance that each function puts into an image, as a share of the largest."
    return Panel("Relevance", caption, figure)


def _ranking(functions: pd.DataFrame) -> Panel:
    table = functions.nsmallest(_LISTED, "rank").drop(columns="kept").reset_index(drop=True)
    caption = (
        "A structure coefficient is a function's correlation with a reconstructed image; its mean "
        "and SD over images are shown. A relevant function with both near 0 mainly cancels "
        "others. Coordinates are those of the function's peak."
    )
    return Panel("The leading functions", caption, table)


def _leading(basis: pd.DataFrame, locations: pd.DataFrame) -> Panel:
    ordered = basis.set_index("region").loc[locations["region"]]
    figure = draw_maps(locations, {str(name): ordered[name] for name in ordered})
    return Panel("Where they lie", "The leading functions, each with a peak of 1.", figure)


def _worst(explained: pd.DataFrame) -> Panel:
    caption = (
        "The scored images of which the kept functions explain least. Their weights say less "
        "about them; check their registration."
    )
    table = explained.nsmallest(_LISTED // 3, "explained_variance").reset_index(drop=True)
    return Panel("Least well described images", caption, table)


def _auroc(folds: pd.DataFrame) -> Panel:
    table = folds.groupby("features", sort=False, as_index=False).agg(
        folds=("fold", "size"), auroc=("auroc", "mean"), sd_between_folds=("auroc", "std")
    )
    caption = (
        "Stratified cross-validation of probit regression on the weights and on raw voxels. The "
        "ranking, the kept functions and the priors are learned anew without each test fold."
    )
    return Panel("Classification", caption, table)


def _coefficients(coefficients: pd.DataFrame) -> Panel:
    slopes = coefficients.iloc[1:]
    table = slopes.loc[slopes["mean"].abs().nlargest(_LISTED).index].reset_index(drop=True)
    caption = "The largest probit coefficients, for one SD of a weight, with their posterior SDs."
    return Panel("The functions that separate the classes", caption, table)
