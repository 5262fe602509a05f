"""The fit: parameters, the engine's diagnostics, and traces where chains ran."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from normfield.report._layout import shorten
from normfield.report._panel import Panel
from normfield.report.page._contents import Contents, Section
from normfield.report.page._draw import grid

_MOST_TRACES = 8
_HEADINGS = {"sd": "SD", "q025": "2.5%", "q975": "97.5%"}
_VERDICTS = {
    True: "The fit passed its convergence checks.",
    False: "The fit did not pass its convergence checks. Treat this whole page with caution.",
}


def section(contents: Contents) -> Section:
    """Whether the fit can be trusted, and what it estimated."""
    diagnostics, draws = contents.diagnostics, contents.tables.get("draws")
    converged = bool(diagnostics.get("converged"))
    text = [_VERDICTS[True]] if converged else []
    panels = [
        Panel(
            "Diagnostics",
            "As the engine reported them. Where chains ran, R-hat should be below 1.01, effective "
            "sample sizes (ESS) in the hundreds, and divergences none; for importance sampling, "
            "Pareto k should be below 0.7.",
            pd.DataFrame(list(_flat(diagnostics)), columns=["diagnostic", "value"], dtype=object),
        )
    ]
    if draws is not None:  # A fixed parameter has no trace.
        draws = draws[draws.groupby("parameter")["value"].transform("nunique") > 1]
    # Importance draws also come as one chain, but only Markov chains have an R-hat.
    markov = any(key.startswith("rhat") for key in diagnostics)
    if draws is not None and (markov or draws["chain"].nunique() > 1):
        total = draws["parameter"].nunique()
        some = f" The first {_MOST_TRACES} of {total} are shown." if total > _MOST_TRACES else ""
        caption = "Each colour is a chain. Chains that have converged overlap and do not drift."
        panels.append(Panel("Traces", caption + some, traces(draws)))
    else:
        text.append(
            f"No Markov chains ran, so there are no traces (engine: {diagnostics.get('engine')})."
        )
    summary = contents.tables["summary"].dropna(axis=1, how="all").rename(columns=_HEADINGS)
    panels.append(
        Panel(
            "Parameters",
            "Estimates and any 95% intervals, as 'normfield summary' prints them.",
            summary,
        )
    )
    warnings = [*([] if converged else [_VERDICTS[False]]), *diagnostics.get("notes", [])]
    return Section("Convergence", text, panels, warnings)


def _flat(diagnostics: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in diagnostics.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}: ")
        elif key not in ("notes", "formula"):
            shown = shorten(str(value), 80) if isinstance(value, list) else value
            yield f"{prefix}{key}", shown


def traces(draws: pd.DataFrame) -> Figure:
    """The chains of the first parameters of ``chain, draw, parameter, value``."""
    names = draws["parameter"].unique()[:_MOST_TRACES]
    figure, axes = grid(-(-len(names) // 2), 2, height=1.5, sharex=True)
    figure.set_figwidth(10)
    for ax, name in zip(axes.flat, names, strict=False):
        for _, chain in draws[draws["parameter"] == name].groupby("chain"):
            ax.plot(chain["draw"], chain["value"], linewidth=0.5, alpha=0.75)
        ax.set_title(shorten(name, 50))
    for ax in axes.flat[len(names) :]:
        ax.set_axis_off()
    figure.supxlabel("draw", fontsize="medium")
    return figure
