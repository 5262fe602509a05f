import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import normfield
from normfield import InputError
from normfield.output import _modelfile
from tests.api import cohorts


@pytest.fixture
def saved(model, tmp_path):
    model.save(tmp_path / "model.nc")
    return tmp_path / "model.nc"


def test_arviz_opens_the_posterior(model, saved):
    arviz = pytest.importorskip("arviz")
    posterior = arviz.from_netcdf(saved).posterior
    sigma = model.summary().set_index("parameter").loc["sigma"]
    assert posterior["sigma"].dims == ("chain", "draw")
    assert float(posterior["sigma"].mean()) == pytest.approx(sigma["mean"], abs=sigma["sd"] / 2)


def test_the_file_holds_no_ids_values_or_paths(tmp_path):
    frame = cohorts.table().assign(id=lambda t: "private-" + t["id"])
    frame.loc[4, "sex"] = None  # a subject who is named in a note
    frame.drop(columns="sex").to_csv(tmp_path / "measures.csv", index=False)
    frame[["id", "age", "sex"]].to_csv(tmp_path / "people.csv", index=False)
    reading = cohorts.READING | cohorts.write_space(tmp_path)
    normfield.fit(
        tmp_path / "measures.csv",
        covariates=tmp_path / "people.csv",
        **cohorts.choices("regionwise"),
        out=tmp_path / "model.nc",
        **reading,
    )
    content = (tmp_path / "model.nc").read_bytes()
    assert b"people.csv" in content  # text is stored plainly, so the searches below can find it
    assert b"private-" not in content
    assert tmp_path.name.encode() not in content
    for value in frame[cohorts.REGIONS].to_numpy().ravel():
        assert value.tobytes() not in content


@pytest.mark.parametrize("share", [0.0, 0.00001, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_refused(saved, share):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match="truncated"):
        normfield.load(saved)


def test_a_changed_number_is_noticed(model, saved):
    stored = model._saved.fitted.to_groups()["posterior"]["sigma"].to_numpy().ravel()[:4].tobytes()
    content = saved.read_bytes()
    assert stored in content
    saved.write_bytes(content.replace(stored, stored[::-1]))
    with pytest.raises(InputError, match="damaged"):
        normfield.load(saved)


def test_a_newer_file_is_refused(saved):
    with h5netcdf.File(saved, "a") as file:
        file.attrs["normfield_format"] = _modelfile.FORMAT + 1
    with pytest.raises(InputError, match=r"newer normfield.*Upgrade"):
        normfield.load(saved)


def test_foreign_files_are_neither_opened_nor_replaced(model, tmp_path):
    xr.Dataset({"x": ("i", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "table.csv").write_text("id,age\n")
    for name in ("other.nc", "table.csv"):
        with pytest.raises(InputError, match="not a normfield model"):
            normfield.load(tmp_path / name)
        with pytest.raises(InputError, match="exists"):
            model.save(tmp_path / name)
    with pytest.raises(InputError, match="no model file"):
        normfield.load(tmp_path / "absent.nc")


def test_a_failed_save_leaves_the_earlier_file(model, saved, monkeypatch):
    unwritable = xr.Dataset({"x": ("i", np.array([object(), 1]))})
    monkeypatch.setattr(type(model._saved.fitted), "to_groups", lambda self: {"bad": unwritable})
    with pytest.raises((ValueError, TypeError)):
        model.save(saved)
    assert [path.name for path in saved.parent.iterdir()] == ["model.nc"]
    pd.testing.assert_frame_equal(normfield.load(saved).summary(), model.summary())
