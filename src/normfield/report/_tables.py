"""Lay tidy estimates out for reading, and write tables as CSV, Markdown, LaTeX and HTML."""

import html
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from normfield._files import atomic

_FIGURE = re.compile(r"[-+]?\d[\d.e+-]*%?( \([\d.e+-]+\))?")
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}
_PAGE = """<!doctype html>
<meta charset="utf-8">
<style>
table {{ border-collapse: collapse; font: 14px system-ui, sans-serif; white-space: nowrap }}
th, td {{ padding: 4px 10px; border-bottom: 1px solid #ddd; font-variant-numeric: tabular-nums }}
th {{ position: sticky; top: 0; background: white }}
</style>
<table>
{}
</table>
"""


def wide(
    summary: pd.DataFrame,
    metrics: Sequence[str],
    *,
    index: Sequence[str] = ("scenario", "method"),
    digits: int = 3,
) -> pd.DataFrame:
    """A column of "estimate (mcse)" for each metric, and a row for each value of ``index``.

    Rows keep their order. A ``failed`` column follows if any fit failed.
    """
    rows = summary[summary["metric"].isin(metrics)]
    keys = [*index, "metric"]
    if rows.duplicated(keys).any():
        raise ValueError(f"Several rows share one of {keys}: filter them, or add to the index.")
    pairs = zip(rows["estimate"], rows["mcse"], strict=True)
    cells = rows.assign(cell=[estimate_text(*pair, digits) for pair in pairs])
    table = rows[list(index)].drop_duplicates()
    for metric in metrics:
        column = cells.loc[cells["metric"] == metric, [*index, "cell"]]
        table = table.merge(column.rename(columns={"cell": metric}), how="left", on=list(index))
        table[metric] = table[metric].fillna("")
    if "failed" in rows and rows["failed"].any():
        failed = rows.groupby(list(index), dropna=False)["failed"].max().reset_index()
        table = table.merge(failed, how="left", on=list(index))
    return table


def estimate_text(estimate: float, mcse: float, digits: int = 3) -> str:
    """``0.386 (0.002)``. The error gets up to two more digits rather than round to nothing."""
    if not math.isfinite(estimate):
        return ""
    text = f"{estimate:z.{digits}f}"
    if not math.isfinite(mcse):
        return text
    further = sum(0 < mcse < 0.95 * 10 ** -(digits + k) for k in range(2))
    return f"{text} ({mcse:.{digits + further}f})"


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a table in the format of the path's suffix. A named index becomes columns."""
    if any(name is not None for name in table.index.names):
        table = table.reset_index()
    writers = {".csv": _csv, ".md": markdown, ".tex": latex, ".html": _html}
    with atomic(path) as partial:
        partial.write_text(writers[path.suffix](table), encoding="utf-8")


def markdown(table: pd.DataFrame) -> str:
    """A pipe table, with figures to the right."""

    def escape(text: str) -> str:
        return re.sub(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)

    (header, *body), right = _grid(table, escape)
    rule = ["---:" if figures else "---" for figures in right]
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *body])


def latex(table: pd.DataFrame) -> str:
    """A ``tabular`` for the booktabs package."""

    def escape(text: str) -> str:
        escaped = "".join(_LATEX.get(character, character) for character in text)
        return re.sub(r"^-(?=\d)", "$-$", escaped)

    rows, right = _grid(table, escape)
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    columns = "".join("r" if figures else "l" for figures in right)
    top = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule"]
    return "\n".join([*top, *body, r"\bottomrule", r"\end{tabular}", ""])


def _csv(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def _html(table: pd.DataFrame) -> str:
    rows, right = _grid(table, html.escape)
    sides = ["right" if figures else "left" for figures in right]

    def line(row: list[str], tag: str) -> str:
        pairs = zip(row, sides, strict=True)
        return "<tr>" + "".join(f'<{tag} align="{side}">{text}</{tag}>' for text, side in pairs)

    return _PAGE.format("\n".join([line(rows[0], "th"), *(line(row, "td") for row in rows[1:])]))


def _grid(table: pd.DataFrame, escape: Callable[[str], str]) -> tuple[list[list[str]], list[bool]]:
    """The header and rows as escaped text, and which columns hold only figures."""
    body = [[_text(value) for value in row] for row in table.itertuples(index=False)]
    right = [
        all(_FIGURE.fullmatch(row[column]) for row in body if row[column])
        for column in range(table.shape[1])
    ]
    rows = [[_text(name) for name in table.columns], *body]
    return [[escape(text) for text in row] for row in rows], right


def _text(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:z.4g}"
    return " ".join(str(value).split())
