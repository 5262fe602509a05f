"""Inputs beyond a limit are refused before they are read. benchmarks/limits.py has the costs."""

import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from normfield._errors import InputError
from normfield.readers import _limits, _read
from tests.readers.tables import REGIONS, assert_holds, reading, saved, wide, workbook

pytestmark = pytest.mark.filterwarnings("error")


def test_a_table_of_too_many_columns_is_refused_from_its_header(tmp_path):
    (path := tmp_path / "data.csv").write_text(",".join(["x"] * 60_000) + '\n"never parsed')
    with pytest.raises(InputError, match="60,000 columns; the limit is 50,000"):
        reading(path)


def test_a_stray_cell_far_out_in_a_sheet_is_refused_before_it_is_read(tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path / "book.xlsx", wide()))
    book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(InputError, match="cells; the limit"):
        reading(path)


@pytest.mark.parametrize(
    ("columns", "rows", "what"),
    [(12_000, 20, "regions"), (3, 1_100_000, "visits"), (2_000, 110_000, "measurements")],
)
def test_a_wide_table_beyond_a_limit_is_refused_before_it_is_parsed(tmp_path, columns, rows, what):
    header = "subject," + ",".join(f"r{i}" for i in range(columns)) + "\n"
    first_rows = ("s" + ",1" * columns + "\n") * 20
    (path := tmp_path / "data.csv").write_text(header + first_rows + "a,ragged row\n" * rows)
    with pytest.raises(InputError, match=f"{what}; the limit"):
        reading(path)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "utf-16": lambda frame, path: frame.to_csv(path, index=False, encoding="utf-16"),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "dta": pd.DataFrame.to_stata,
    "sav": pyreadstat.write_sav,
    "sas7bdat": pyreadstat.write_sas7bdat,
    "xpt": pyreadstat.write_xport,
    "xlsx": lambda frame, path: workbook(path, frame),
}


@pytest.fixture
def few_visits(monkeypatch):
    """A limit of 8 visits, which is applied to the outline of even the smallest file."""
    monkeypatch.setattr(_limits, "VISITS", 8)
    monkeypatch.setattr("normfield.readers.formats._open._SMALL_BYTES", 0)


@pytest.mark.parametrize("kind", WRITERS)
def test_the_outline_refuses_one_visit_too_many_and_no_fewer(
    tmp_path, monkeypatch, few_visits, kind
):
    frame, path = wide().replace("Müller", "Muller"), tmp_path / "data"
    for table in (frame, frame.melt(["subject", "age", "sex"], REGIONS, "region")):
        WRITERS[kind](table, path)
        assert_holds(reading(path), frame)
    WRITERS[kind](pd.concat([frame, frame[:1]], ignore_index=True), path)
    monkeypatch.delattr(_read, "gather")
    with pytest.raises(InputError, match="9 visits; the limit is 8"):
        reading(path)


def test_stacked_tables_count_together(tmp_path, monkeypatch, few_visits):
    monkeypatch.delattr(_read, "gather")
    with pytest.raises(InputError, match="10 visits"):
        reading(saved(tmp_path, wide()[:5], "a.csv"), saved(tmp_path, wide()[3:], "b.csv"))


def test_the_empty_rows_that_a_spreadsheet_saves_are_no_visits(tmp_path, few_visits):
    (path := tmp_path / "data.csv").write_text(wide().to_csv(index=False) + ",,,,,,,\r\n" * 500)
    assert_holds(reading(path))


def test_repeated_rows_and_cells_of_an_ods_sheet_are_counted(tmp_path):
    blank = '<table:table-row table:number-rows-repeated="30000"/>'
    far = '<table:table-cell table:number-columns-repeated="999"/><table:table-cell office:value-type="float"/>'  # noqa: E501
    with zipfile.ZipFile(path := tmp_path / "book.ods", "w") as archive:
        rows = f"{blank}<table:table-row>{far}</table:table-row>"
        archive.writestr("content.xml", f"<table:table>{rows}</table:table>")
    with pytest.raises(InputError, match="30,001,000 cells"):
        reading(path)
