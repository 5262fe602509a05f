"""The few numbers at the top of the page."""

from normfield.report._layout import shorten
from normfield.report.page._contents import Contents
from normfield.report.page._deviations import leading


def headlines(contents: Contents) -> list[tuple[str, str]]:
    """Labels and values, each of which a section below explains."""
    lines = [
        ("model", contents.model),
        ("converged", "yes" if contents.diagnostics.get("converged") else "no"),
    ]
    if contents.validation is not None:
        metrics = contents.validation["metrics"].dropna(subset="value")
        own = metrics[metrics["model"] == contents.model].set_index("metric")["value"]
        if "z_population_tail" in own:
            lines.append(("held-out scores extreme (aim 5%)", f"{own['z_population_tail']:.1%}"))
    region = contents.sample.cohort.space.names[leading(contents, 1)[0]]
    subject = contents.subjects["subject"][contents.subjects["mean_abs_z"].idxmax()]
    return [
        *lines,
        ("region most often extreme", shorten(region, 40)),
        ("subject with highest burden", shorten(subject, 40)),
    ]
