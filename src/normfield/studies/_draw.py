"""Hand a study's tidy tables to its report module, and write what comes back."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from normfield._errors import InputError, listing
from normfield._frames import as_text
from normfield.report import save_figure, theme, write_table
from normfield.studies._factors import with_factors
from normfield.studies._study import Study


def draw(spec: Mapping[str, Any], folder: Path) -> None:
    """Write ``figures/`` and ``tables/``. ``spec`` lists the names that have a caption."""
    study = Study(**spec["study"])
    with theme():
        drawn = import_module(f"normfield.report.studies._{study.name}").draw(Tables(study, folder))
        figures = {name: item for name, item in drawn.items() if isinstance(item, Figure)}
        tables = {name: item for name, item in drawn.items() if name not in figures}
        for kind, items in {"figures": figures, "tables": tables}.items():
            if unmatched := sorted(items.keys() ^ set(spec[kind])):
                raise InputError(
                    f"The {kind} that study '{study.name}' draws must be those with a caption in "
                    f"workflow/report/{study.name}/{kind}/, but {listing(unmatched)} has only "
                    "one of the two."
                )
        for name, figure in figures.items():
            for suffix in ("png", "pdf"):
                save_figure(figure, folder / "figures" / f"{name}.{suffix}")
                figure.set_layout_engine("none")  # the first layout serves both
    for name, table in tables.items():
        table = with_factors(table, study, after="scenario")
        for suffix in ("csv", "md", "tex", "html"):
            write_table(table, folder / "tables" / f"{name}.{suffix}")


class Tables(Mapping[str, Any]):
    """A study's tables by name, each read when first asked for, and its section as ``config``."""

    def __init__(self, study: Study, folder: Path) -> None:
        self._folder = folder
        self._names = (*study.tables, "differences", "replicates", "config")
        self._read: dict[str, Any] = {"config": study.section}

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(name)
        if name not in self._read:
            self._read[name] = self._load(name)
        return self._read[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def _load(self, name: str) -> pd.DataFrame:
        if name == "replicates":
            return as_text(pd.read_parquet(self._folder / "replicates.parquet"))
        return pd.read_csv(
            self._folder / f"{name}.csv",
            dtype=dict.fromkeys(("scenario", "method", "metric"), str),
            keep_default_na=False,
            na_values=[""],
        )
