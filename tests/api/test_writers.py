import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from normfield.output._writers import TableWriter, guarded, read_table, unguarded, write_csv

AWKWARD = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "'=x", 'say "hi"', "a,b", "two\nlines", "Müller"]
ORDINARY = ["sub-001", "007", "7", "-1", "+3.5", "NA", "'t Hart", "lh_G&S_front-Ant_thickness"]


def rows(frame):
    file = io.BytesIO()
    write_csv(frame, file)
    return list(csv.reader(io.StringIO(file.getvalue().decode(), newline="")))


def test_no_cell_or_header_starts_a_formula():
    written = rows(pd.DataFrame({"subject": AWKWARD, "=cmd": -1.5}))
    assert written[0] == ["subject", "'=cmd"]
    assert [row[0] for row in written[1:5]] == ["'=1+1", "'+A1", "'-2+3", "'@SUM(A1)"]
    assert {row[1] for row in written[1:]} == {"-1.5"}


def test_ordinary_text_is_written_as_it_is():
    file = io.BytesIO()
    write_csv(pd.DataFrame({"subject": ORDINARY, "z": np.nan}), file)
    assert file.getvalue().decode().splitlines() == ["subject,z", *(f"{t}," for t in ORDINARY)]


def test_long_tables_keep_their_order_and_every_digit():
    numbers = np.random.default_rng(0).normal(size=50_000)
    assert [float(row[0]) for row in rows(pd.DataFrame({"x": numbers}))[1:]] == numbers.tolist()


@given(st.text("'=+-@\t\r1. a", max_size=5))
def test_guarding_can_be_undone(text):
    assert unguarded(guarded(text)) == text


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_pieces_read_back_exactly(tmp_path, suffix):
    ids = ORDINARY + AWKWARD
    frame = pd.DataFrame({"subject": ids, "z": np.random.default_rng(0).normal(size=len(ids))})
    frame.loc[2, "z"] = np.nan
    frame["flags"] = pd.Series([None] * (len(ids) - 1) + ["late"], dtype=frame["subject"].dtype)
    writer = TableWriter(tmp_path / f"t.{suffix}")
    writer.append(frame[:3])
    writer.append(frame[3:])
    writer.close()
    pd.testing.assert_frame_equal(read_table(tmp_path / f"t.{suffix}"), frame, rtol=1e-15)
