import gzip
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from normfield._errors import InputError
from normfield.readers import _limits, read_table
from tests.readers.tables import REGIONS, assert_holds, noted, reading, saved, wide

TEXT = wide().to_csv(index=False, lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")

SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "windows code page": TEXT.encode("cp1252"),
    "decomposed accents": TEXT.replace("ü", "u\N{COMBINING DIAERESIS}"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "no last newline": TEXT.rstrip(),
    "gzip": gzip.compress(TEXT.encode()),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": wide().to_csv(index=False, decimal=","),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "semicolons in a remark": wide().assign(remark="moved; rescanned").to_csv(index=False),
    "bars": TEXT.replace(",", "|"),
    "aligned with spaces": TEXT.replace(",", "   "),
    "stray spaces": TEXT.replace(",", " ,\N{NO-BREAK SPACE}"),
    "spaces before quotes": re.sub(r",([MF]),", r', "\1",', TEXT),
    "upper-case header": HEADER.upper() + "\n" + BODY,
    "title": "Cortical thickness, wave 1\n\n" + TEXT,
    "padded title": "Thickness;;;;;;;\n;;;;;;;\n" + EUROPEAN,
    "comments": "# made today\n" + TEXT + "# the end\n",
    "commented header": "# " + TEXT,
    "empty rows": TEXT.replace("\n", "\n\n,,,,,,,\n   \n", 3),
    "empty columns": "".join(f",{line},,\n" for line in TEXT.splitlines()),
    "trailing delimiters": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "appended files": TEXT.replace("s04", HEADER + "\ns04", 1),
    "row numbers": wide().to_csv(),
    "row names from R": wide().to_csv(index_label=False, sep=" "),
    "ids kept from Excel": TEXT.replace("007,", '"=""007""",'),
    "a row of means": TEXT + "Mean,1.5,49.6,,2.5,2.5,2.5,2.5\n",
}


def written(folder, content):
    path = folder / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("way", SAVED)
def test_any_way_of_saving_gives_the_clean_result(tmp_path, way):
    assert_holds(reading(written(tmp_path, SAVED[way]), needed=["age", "sex"]))


@pytest.mark.parametrize(
    "mark", ["", "NA", "n/a", "NaN", ".", "-", "#N/A", "None", " Null ", "-999"]
)
def test_missing_marks_blank_one_cell(tmp_path, mark):
    frame, expected = wide().astype({REGIONS[1]: object}), wide()
    frame.loc[2, REGIONS[1]], expected.loc[2, REGIONS[1]] = mark, np.nan
    assert_holds(reading(saved(tmp_path, frame)), expected)


def test_parquet_and_indexed_frames(tmp_path):
    wide().set_index("subject").to_parquet(tmp_path / "data.parquet")
    assert_holds(reading(tmp_path / "data.parquet"))
    assert_holds(reading(wide().set_index("subject").rename_axis(None).convert_dtypes()))


def test_a_frame_is_not_changed():
    frame = wide().assign(**{REGIONS[0]: [0.0, *wide()[REGIONS[0]][1:]]})
    before = frame.copy()
    reading(frame)
    pd.testing.assert_frame_equal(frame, before)


def test_workbook_with_a_title_and_other_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for name, frame in (("all", wide()), ("few", wide()[:4])):
        sheet = book.create_sheet(name)
        for row in [["Thickness"], [], list(frame), *frame.to_numpy().tolist()]:
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    assert_holds(found := reading(path))
    assert noted(found, "sheet 'all'", "'few'")
    assert_holds(reading(f"{path}#few"), wide()[:4])
    with pytest.raises(InputError, match="no sheet 'fwe'"):
        reading(f"{path}#fwe")


def test_a_code_page_is_said_and_can_be_chosen(tmp_path):
    path = written(tmp_path, TEXT.replace("Müller", "Dvořák").encode("cp1250"))
    assert noted(reading(path), "cp1252", "--encoding")
    assert "Dvořák" in reading(path, encoding="cp1250").cohort.subject


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('id,v\na,"4,245.9"\nb,"1,200"\n', [4245.9, 1200]),
        ("id;v\na;4.245,9\nb;1.200\n", [4245.9, 1200]),
        ("id;v;w\na;4.245;0,5\nb;1.200;0,25\n", [4245, 1200]),
        ("id;v\na;2,354\nb;1,200\n", [2.354, 1.2]),
        ("id;v\na;2.354\nb;1.200\n", [2.354, 1.2]),
        ('id,v,remark\na,2.354,"1,2"\nb,1.25,\n', [2.354, 1.25]),
        ("id\tv\na\t1 200,5\nb\t\N{MINUS SIGN}1,5e3\n", [1200.5, -1500]),
    ],
)
def test_marks_in_numbers(tmp_path, text, expected):
    assert list(read_table(written(tmp_path, text))["v"]) == expected


def test_a_comma_in_doubt_is_refused_until_chosen(tmp_path):
    path = written(tmp_path, "id\tLthal\tRthal\na\t7,700\t8,045\nb\t6,693\t6,410\n")
    with pytest.raises(InputError, match=r"line 2.*'7,700'.*--decimal"):
        reading(path)
    assert reading(path, decimal=".").cohort.values[0, 0] == 7700
    assert reading(path, decimal=",").cohort.values[0, 0] == 7.7


FIRST = str(wide()[REGIONS[0]][0])
FAULTS = {
    "is empty": "",
    "a header but no rows": HEADER,
    "line 9 .* has 6 cells, but the header has 8": TEXT[:-14],
    "line 2, column 'lh_cuneus_thickness': 'failed' is not": TEXT.replace(FIRST, "failed"),
    "line 2, column 'lh_cuneus_thickness'.* decimal comma": TEXT.replace(FIRST, '"2,354"'),
    "two different columns named 'age'": TEXT.replace("visit", "age"),
    "quote": TEXT.replace("\n7,", '\n"7,', 1),
    "stray byte in line 2": TEXT.encode().replace(b"007", b"\xe9", 1),
    "binary file of an unknown kind": b"\x07\0\x11\xe0\0\0 a program's own",
    "damaged, locked with a password, or not a workbook": b"PK\x03\x04 cut short",
    "damaged Parquet": b"PAR1 cut short",
    "damaged or cut short": gzip.compress(TEXT.encode())[:-20],
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(tmp_path, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        reading(written(tmp_path, FAULTS[message]))


def test_an_absent_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"none\.csv' does not exist"):
        reading(tmp_path / "none.csv")


def test_the_limits_admit_a_biobank_and_refuse_more():
    _limits.check_cohort(100_000, 1_000)
    with pytest.raises(InputError, match="limit is 200,000,000"):
        _limits.check_cohort(300_000, 1_000)


@pytest.mark.parametrize(("size", "what"), [(10**9, "cells"), (10**10, "bytes")])
def test_a_huge_file_is_refused_from_its_start(tmp_path, size, what):
    path = written(tmp_path, "a,b\n" + "1,2,3,4\n" * 200_000)
    with path.open("r+b") as file:
        file.truncate(size)  # A sparse file: it takes no space.
    with pytest.raises(InputError, match=f"{what}; the limit"):
        reading(path)


@given(st.lists(st.tuples(st.integers(0, len(TEXT)), st.sampled_from(',;"\n\t #.-x')), max_size=4))
def test_a_slip_of_the_keyboard_never_crashes(tmp_path_factory, slips):
    text = TEXT
    for where, key in slips:
        text = text[:where] + key + text[where + 1 :]
    try:
        found = reading(written(tmp_path_factory.getbasetemp(), text), needed=["sex"])
    except InputError:
        return
    assert len(found.cohort) == 8 or found.notes
