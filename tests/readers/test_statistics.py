"""The files of Stata, SPSS, SAS and R."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from normfield._errors import InputError
from normfield.readers import read_table
from tests.readers.tables import DATES, REGIONS, assert_holds, noted, reading, saved, wide

pytestmark = pytest.mark.filterwarnings("error")

CODED = wide().assign(sex=[1.0, 1, 2, 2, 2, 2, 1, 1])
LABELS = {"sex": {1: "M", 2: "F"}}


@pytest.mark.parametrize("version", [114, 118])
def test_stata_with_value_labels_and_dates(tmp_path, version):
    frame = CODED.astype({"sex": "int8"}).assign(date=pd.to_datetime(DATES))
    frame.to_stata(
        path := tmp_path / "data.dta",
        write_index=False,
        version=version,
        value_labels=LABELS,
        convert_dates={"date": "td"},
    )
    assert_holds(reading(path))
    assert reading(path, time="date").cohort.time[1] == 447 / 365.25


def test_spss_with_labels_and_declared_missing_values(tmp_path):
    frame = CODED.assign(iq=[99.0, *range(7)], mood=[1.0, 2] * 4)
    labels = LABELS | {"mood": {1: "lowest"}}
    path = str(tmp_path / "data.sav")
    pyreadstat.write_sav(frame, path, variable_value_labels=labels, missing_ranges={"iq": [99]})
    assert_holds(result := reading(path))
    np.testing.assert_array_equal(result.cohort.covariates["iq"], [np.nan, *range(7)])
    assert noted(result, "only some values of 'mood'")


def test_sas_transport_file(tmp_path):
    pyreadstat.write_xport(wide(), path := str(tmp_path / "data.xpt"))
    assert_holds(reading(path))


def test_r_files(tmp_path):
    frame = wide().astype({"subject": object, "sex": object, "visit": "int32"})
    rdata.write_rds(tmp_path / "data.rds", frame)
    assert_holds(reading(tmp_path / "data.rds"))
    rdata.write_rda(path := tmp_path / "data.RData", {"all": frame, "few": frame[:2]})
    assert_holds(reading(f"{path}#few"), wide()[:2])
    with pytest.raises(InputError, match=r"data frames 'all', 'few'.*#all"):
        reading(path)


@pytest.mark.parametrize("options", [{}, {"row_compress": True}, {"is_64bit": False}], ids=str)
def test_a_sas_data_set_agrees_with_pandas_reader(tmp_path, options):
    days = (pd.to_datetime(DATES) - pd.Timestamp("1960")).days.to_numpy(float)
    frame = wide().assign(date=days, month=days, stamp=86_400 * days, iq=["A", None, *range(6)])
    pyreadstat.write_sas7bdat(
        frame,
        path := tmp_path / "data.sas7bdat",
        column_labels={"age": "Age at the scan"},
        variable_format={"date": "DATE9.", "month": "MONYY7.", "stamp": "DTMONYY7."},
        missing_user_values={"iq": ["A"]},
        **options,
    )
    assert_holds(reading(path))
    ours, theirs = read_table(path), pd.read_sas(path, encoding="utf-8")
    for name in ("date", "month", "stamp"):
        assert list(pd.to_datetime(ours[name])) == list(theirs[name]) == list(pd.to_datetime(DATES))
    for table in (ours, theirs):
        np.testing.assert_array_equal(table["iq"], [np.nan, np.nan, *range(6)])


WRITERS = [pyreadstat.write_sas7bdat, pyreadstat.write_xport, pyreadstat.write_sav]


@pytest.mark.parametrize("write", WRITERS, ids=["sas7bdat", "xport", "sav"])
def test_text_that_is_not_in_the_files_own_encoding(tmp_path, write):
    write(wide().assign(town="Plzen~x"), path := tmp_path / "data")
    written = path.read_bytes()
    path.write_bytes(written.replace(b"n~x", b"\xf2 x").replace("Müller".encode(), b"M\xfcller "))
    assert_holds(result := reading(path, encoding="cp1250"))
    assert set(result.cohort.covariates["town"]) == {"Plzeň x"}
    assert noted(reading(path), "cp1252", "--encoding")

    path.write_bytes(written.replace(b"n~x", b"\xc3 x"))  # A character that was cut in half.
    assert_holds(result := reading(path))
    assert noted(result, "Left out 'town'")
    with pytest.raises(InputError, match="stray byte in the column 'town'"):
        reading(path, needed=["town"])


def test_spss_portable_file(tmp_path):
    frame = wide().set_axis(["ID", "VISIT", "AGE", "SEX", "R1", "R2", "R3", "R4"], axis=1)
    pyreadstat.write_por(frame.assign(ID=list("aabbccdd")), path := tmp_path / "data.por")
    np.testing.assert_allclose(reading(path).cohort.values, wide()[REGIONS])


def test_ages_in_single_precision_join_those_of_a_text_file(tmp_path):
    frame = wide().drop(columns="visit")
    single = frame.drop(columns="sex").astype({"age": "float32"})
    single.to_stata(path := tmp_path / "data.dta", write_index=False, version=118)
    assert_holds(reading(path, covariates=(saved(tmp_path, frame[["subject", "age", "sex"]]),)))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_a_workspace_with_functions_and_matrix_columns(tmp_path):
    saved(tmp_path, wide().assign(subject=list("aabbccdd")))
    script = """d <- read.csv("data.csv"); d$z <- scale(d$age); d$m <- cbind(a = 1:8, b = 9:16)
    d$n <- matrix(c(NA, 2:16), 8); f <- function(x) x; save(f, d, file = "all.RData")"""
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    result, age = reading(tmp_path / "all.RData"), wide()["age"]
    assert_holds(result, wide().assign(subject=list("aabbccdd")))
    np.testing.assert_allclose(result.cohort.covariates["z"], (age - age.mean()) / age.std())
    assert list(result.cohort.covariates["m.b"]) == list(range(9, 17))
    np.testing.assert_array_equal(result.cohort.covariates["n.1"], [np.nan, *range(2, 9)])
