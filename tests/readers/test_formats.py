"""Spreadsheets, files that cannot be read, and columns that nothing uses."""

import gzip
import pickle
import re
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from normfield._errors import InputError
from normfield.readers import read_table
from tests.readers.tables import DATES, REGIONS, assert_holds, noted, reading, saved, wide, workbook

pytestmark = pytest.mark.filterwarnings("error")


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(content))
    return path


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    (path := tmp_path / "data.sav").write_bytes(b"$FL2@(#) SPSS DATA FILE")
    with pytest.raises(InputError, match=r"SPSS.*normfield\[formats\]"):
        reading(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps(wide()), "pickle"),
        (b"<stata_dta><header>", "Stata that is damaged"),
        (b"$FL2@(#) SPSS DATA FILE", "SPSS that is damaged"),
        (b"\0" * 12 + b"\xc2\xea\x81\x60" + b"\1" * 99, "SAS that is damaged"),
        (gzip.compress(b"X\n\0\0\0\3\0"), "R that is damaged"),
        (b"MATLAB 5.0 MAT-file", "MATLAB"),
        (gzip.compress(b"\0" * 344 + b"n+1\0"), "is an image"),
        (b"\xd0\xcf\x11\xe0\0\0", "not a workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_is_called_what_it_is(tmp_path, content, message):
    (path := tmp_path / "data").write_bytes(content)
    with pytest.raises(InputError, match=message):
        reading(path)


def test_feather(tmp_path):
    wide().to_feather(tmp_path / "data.feather")
    assert_holds(reading(tmp_path / "data.feather"))


def test_strict_workbook(tmp_path):
    def strict(xml):
        usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/"
        return re.sub(usual, rb"http://purl.oclc.org/ooxml/\1/", xml)

    assert_holds(reading(rewritten(workbook(tmp_path / "book.xlsx", wide()), strict)))


def test_open_document_spreadsheet(tmp_path):
    def cell(value):
        kind = "string" if isinstance(value, str) else f'float" office:value="{value}'
        return f'<table:table-cell office:value-type="{kind}"><text:p>{value}</text:p></table:table-cell>'  # noqa: E501

    rows = [list(wide()), *wide().to_numpy().tolist()]
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path := tmp_path / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="one">{body}</table:table>')
    assert_holds(reading(path))


@pytest.mark.parametrize("placeholder", [b"<v></v>", b"<v>0</v>"])
def test_formulas_without_a_saved_value_are_named_if_they_are_used(tmp_path, placeholder):
    def as_written(xml):
        return re.sub(rb"<v ?/>|<v></v>", placeholder, xml)

    frame = wide().astype(object).assign(double="=C2*2")
    result = reading(rewritten(workbook(tmp_path / "book.xlsx", frame), as_written))
    assert_holds(result)
    assert noted(result, "Left out 'double'")
    frame.loc[[1, 3], "age"] = "=30+1"
    with pytest.raises(InputError, match="formulas in 'C3', 'C5'"):
        reading(rewritten(workbook(tmp_path / "book.xlsx", frame), as_written))


def test_a_formula_with_a_saved_value_is_read(tmp_path):
    frame = wide().astype(object)
    frame.loc[1, "age"] = "=30+1.7"
    path = workbook(tmp_path / "book.xlsx", frame)
    rewritten(path, lambda xml: re.sub(rb"<v ?/>|<v></v>", b"<v>31.7</v>", xml))
    assert_holds(reading(path))


UNUSED = {
    "lists": [[i, i] for i in range(8)],
    "mappings": [{"a": i} for i in range(8)],
    "arrays": list(np.eye(8)),
    "bytes": [b"\xff\0"] * 8,
    "complex": np.arange(8) * 1j,
    "huge": [10**40] * 8,
    "durations": pd.to_timedelta(range(8), "D"),
    "zoned": pd.to_datetime(DATES, utc=True),
    "bands": pd.cut(range(8), 2),
    "mixed": [1, "a", None, 2.5, True, pd.NaT, np.inf, ()],
    "nothing": [None] * 8,
    "doubtful commas": ["1,234"] * 8,
}


@pytest.mark.parametrize("kind", UNUSED)
def test_an_unused_column_of_a_frame_never_stops_the_reading(kind):
    frame = wide().assign(remark=UNUSED[kind])
    assert_holds(reading(pd.concat([frame, frame[:1]]), needed=["age", "sex"]))
    assert_holds(reading(wide(), covariates=(frame[["subject", "remark"]],)))
    assert_holds(reading(frame.melt([c for c in frame if c not in REGIONS], var_name="region")))


def test_half_a_character_in_an_unused_column():
    assert_holds(reading(wide().assign(remark=pd.Series(["\ud800"] * 8, dtype=object))))


def test_nested_columns_of_a_parquet_file(tmp_path):
    names = ("lists", "mappings", "arrays", "bytes", "durations", "zoned", "nothing")
    wide().assign(**{name: UNUSED[name] for name in names}).to_parquet(tmp_path / "data.parquet")
    assert_holds(reading(tmp_path / "data.parquet"))


@pytest.mark.parametrize(
    "cell",
    [b"\xe9", b"a\0b", b'"' + b"x," * 100_000 + b'"', b'"' + b"a;b;c\n" * 200 + b'"', b'5" tall'],
    ids=["stray byte", "null byte", "very long", "many lines", "lone quote"],
)
def test_an_unused_column_of_a_text_file_never_stops_the_reading(tmp_path, cell):
    text = wide().assign(remark=["HERE", *"abcdefg"], more=range(8)).to_csv(index=False).encode()
    (path := tmp_path / "data.csv").write_bytes(text.replace(b"HERE", cell))
    assert_holds(reading(path, needed=["age", "sex"]))


def test_a_heading_given_twice_is_refused_only_if_it_is_used(tmp_path):
    frame = wide().assign(iq=range(8), other=range(1, 9))
    path = saved(tmp_path, frame.rename(columns={"other": "iq"}))
    assert_holds(result := reading(path))
    assert "iq" not in result.cohort.covariates
    assert "iq" not in read_table(path)
    with pytest.raises(InputError, match="two different columns named 'iq'"):
        reading(path, needed=["iq"])
