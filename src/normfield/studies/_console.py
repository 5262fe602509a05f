"""What a run prints: its progress, and at the end its main table and where the rest is."""

import csv
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from normfield.studies._study import Study

_MOST_ROWS = 50
_PROGRESS_STEPS = 20
_CHATTER_EVENTS = ("job_info", "group_info", "job_started", "job_finished")
_CHATTER = re.compile(r"Select jobs to execute|Execute \d+ jobs|Activating conda environment")


def show_progress_only(logger: logging.Logger) -> None:
    """Keep each job's list of files off the terminal. Snakemake's own log file still has them.

    Snakemake's ``--quiet rules`` would hide the errors of jobs as well.
    """
    shown = -1

    def keep(record: logging.LogRecord) -> bool:
        nonlocal shown
        event = str(getattr(record, "event", ""))
        if event == "progress":
            before, shown = shown, _PROGRESS_STEPS * vars(record)["done"] // vars(record)["total"]
            return shown != before
        return event not in _CHATTER_EVENTS and not _CHATTER.match(str(record.msg))

    for handler in logger.handlers:
        if isinstance(handler, logging.StreamHandler) and not hasattr(handler, "baseFilename"):
            handler.addFilter(keep)


def closing_words(studies: Sequence[Study], outdir: Path) -> str:
    """The first study's main table, and each study's precision and folder."""
    lines: list[str] = []
    for study in studies:
        path = outdir / study.name / "tables" / f"{study.main_table}.csv"
        if path.is_file() and not lines:
            title = f"{study.name}, with Monte Carlo standard errors in brackets:"
            lines += ["", title, "", *_aligned(_rows(path), path)]
    for study in studies:
        folder = outdir / study.name
        lines += ["", f"The rest of {study.name} is in {folder}/: summary.csv, tables/, figures/."]
        lines += _precision_advice(study, folder)
    return "\n".join(lines)


def failure_notices(outdir: Path, studies: Iterable[str]) -> Iterator[str]:
    """A sentence for each study whose tables count a failure."""
    for study in studies:
        path = outdir / study / "failures.csv"
        if count := len(_rows(path)):
            yield f"Failed fits in {study}: {count}. {path} has a command to replay each."


def _precision_advice(study: Study, folder: Path) -> Iterator[str]:
    """For each metric with a wanted error, the replicates that its hardest estimate needs."""
    rows = _rows(folder / "precision.csv")
    for metric, wanted in study.section.get("precision", {}).items():
        own = [row for row in rows if row["metric"] == metric]
        if known := [row for row in own if row["needed"]]:
            worst = max(known, key=lambda row: int(row["needed"]))
            yield (
                f"A Monte Carlo error of {wanted:g} in {metric} needs {int(worst['needed']):,} "
                f"replicates ({worst['method']} in {worst['scenario']}, judged from "
                f"{int(worst['replicates']):,})."
            )
        elif not own:
            yield f"{study.name}.precision names '{metric}', but no method gave that metric."


def _rows(path: Path) -> list[dict[str, str]]:
    if not path.is_file():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _aligned(rows: list[dict[str, str]], path: Path) -> Iterator[str]:
    """A grid cell's name spells out its factors, so only one of the two is shown."""
    shown, columns = rows[:_MOST_ROWS], list(rows[0]) if rows else []
    if "grid" in columns and all(row["grid"] for row in shown):
        columns.remove("scenario")
    elif "grid" in columns and "method" in columns:
        del columns[columns.index("grid") : columns.index("method")]
    columns = [name for name in columns if any(row[name] for row in shown)]
    widths = {name: max(len(name), *(len(row[name]) for row in shown)) for name in columns}
    for row in [dict(zip(columns, columns, strict=True)), *shown]:
        yield "  ".join(row[name].ljust(width) for name, width in widths.items()).rstrip()
    if len(rows) > len(shown):
        yield f"... and {len(rows) - len(shown):,} more rows in {path}"
