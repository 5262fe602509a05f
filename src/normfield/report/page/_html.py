"""Put the sections together as one HTML file that needs no network."""

import base64
import hashlib
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from normfield._files import atomic
from normfield._messages import log
from normfield.atlas import licence
from normfield.report._style import theme
from normfield.report.page import (
    _calibration,
    _centiles,
    _checks,
    _comparison,
    _convergence,
    _deviations,
    _explorer,
    _findings,
    _person,
)
from normfield.report.page._contents import Contents, Section

MOST_ROWS = 1000
_MARK = b'<meta name="generator" content="normfield'
_FIGURE = re.compile(r"(?:[-+<>%.,e\d \N{MINUS SIGN}\N{EN DASH}]|to)+")
_DOTS_PER_INCH = 150
_PIXELS_PER_INCH = 100  # on the page


def is_report(path: Path) -> bool:
    """Whether a file is a page that normfield wrote."""
    with path.open("rb") as file:
        return _MARK in file.read(512)


@contextmanager
def drawing() -> Iterator[None]:
    """Make a page's figures inside this, so that no label is parsed as TeX."""
    with theme(), rc_context({"text.parse_math": False, "text.usetex": False}):
        yield


def write_page(contents: Contents, out: Path) -> Path:
    """Draw the page, and write it whole or not at all."""
    page = render(contents)
    with atomic(out) as partial:
        partial.write_text(page, encoding="utf-8", newline="\n")
    log.info(f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB).")
    return out


def render(contents: Contents) -> str:
    """The whole page. The template escapes all text."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"image": _image, "table": _table}
    environment.tests["frame"] = lambda content: isinstance(content, pd.DataFrame)
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    script = "\n".join(map(_asset, ("charts.js", "scores.js", "explorer.js")))
    alone = len(contents.subjects) == 1
    with drawing():
        return environment.from_string(_asset("page.html")).render(
            contents=contents,
            person=_person.facts(contents) if alone else None,
            findings=(_person if alone else _findings).sections(contents),
            folded=_folded(contents),
            data=_explorer.payload(contents),
            meaning=_explorer.MEANINGS.get(contents.family, ""),
            browsable=set(contents.browsable.cohort.subjects),
            style=_asset("page.css"),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            licence=licence() if contents.layout.licensed else None,
            version=version("normfield"),
        )


def _folded(contents: Contents) -> dict[str, list[Section]]:
    """The sections that follow the findings, under their headings."""
    checks = [_calibration, _convergence, _comparison, _checks]
    details = [_own_section(contents), *contents.appendix]
    if len(contents.subjects) > 1:
        details[:0] = [
            _findings.every_subject(contents),
            _deviations.where(contents),
            _deviations.who(contents),
            _centiles.section(contents),
        ]
    return {"Checks": [check.section(contents) for check in checks], "More detail": details}


def _own_section(contents: Contents) -> Section:
    panels = import_module(f"normfield.report._{contents.family}").panels(contents.tables)
    text = [] if panels else ["This model has nothing to add to the other sections."]
    return Section(f"The {contents.model} model", text, panels)


def _asset(name: str) -> str:
    return (files("normfield.report.page") / name).read_text(encoding="utf-8")


def _image(figure: Figure) -> dict[str, Any]:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
    return {"png": base64.b64encode(buffer.getvalue()).decode(), "width": width}


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    if any(frame.index.names):
        frame = frame.reset_index()
    shown = frame.head(MOST_ROWS)
    return {
        "columns": [str(name) for name in frame.columns],
        "numeric": [_holds_figures(column) for _, column in shown.items()],
        "rows": list(zip(*(_cells(column) for _, column in shown.items()), strict=True)),
        "total": len(frame),
    }


def _holds_figures(column: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(column):
        return True
    return column.name != "subject" and all(_FIGURE.fullmatch(str(v)) for v in column.dropna())


def _cells(column: pd.Series) -> list[str]:
    """A column as text. Numbers get the same decimals, unless that would hide small ones."""
    if pd.api.types.is_float_dtype(column):
        known = column[np.isfinite(column)]
        for decimals in range(4):
            if np.allclose(known, known.round(decimals), rtol=1e-9, atol=0):
                return [
                    _cell(None) if pd.isna(value) else f"{value + 0.0:,.{decimals}f}"
                    for value in column
                ]
    return [_cell(value) for value in column]


def _cell(value: Any) -> str:
    if value is None or (np.isscalar(value) and pd.isna(value)) or value is pd.NA:
        return "\N{EN DASH}"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if 1000 <= abs(float(value)) < 1e12 else f"{value:#.4g}"
    return f"{value:,}" if isinstance(value, int | np.integer) else str(value)
