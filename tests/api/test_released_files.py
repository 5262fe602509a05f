"""A model file that a release wrote must open, and score alike, in every later one."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import normfield
from normfield.output._modelfile import FORMAT
from tests.api import cohorts

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
FILES = sorted(FIXTURES.glob("format-*/*.nc"))


def test_the_current_format_has_a_file_of_each_model():
    assert {path.stem for path in FIXTURES.glob(f"format-{FORMAT}/*.nc")} >= set(cohorts.MODELS)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_stored_model_gives_its_stored_numbers(path, tmp_path):
    model = normfield.load(path)
    assert model.name == path.stem.partition("-")[0]
    scored = cohorts.as_scored_by(path.stem, path.parent / "scored.csv", tmp_path)
    tables = {"summary": model.summary(), **normfield.score(model, scored)}
    stored = pd.read_csv(path.with_suffix(".csv"))
    assert {"summary", "scores", "subjects"} <= set(stored["table"])
    for (table, column), numbers in stored.groupby(["table", "column"]):
        found = tables[table][column].to_numpy(float)[numbers["row"]]
        np.testing.assert_allclose(
            found, numbers["value"], rtol=1e-6, atol=1e-8, err_msg=f"{table}: {column}"
        )


@pytest.mark.parametrize("name", cohorts.MODELS)
def test_arviz_opens_every_models_posterior(name):
    arviz = pytest.importorskip("arviz")
    posterior = arviz.from_netcdf(FIXTURES / f"format-{FORMAT}" / f"{name}.nc").posterior
    assert {variable.dims[:2] for variable in posterior.values()} == {("chain", "draw")}


def test_the_script_does_not_replace_stored_files(tmp_path, capsys):
    main = runpy.run_path(str(ROOT / "scripts" / "make_model_fixtures.py"))["main"]
    shutil.copy(FIXTURES / "format-1" / "basis.nc", tmp_path / "regionwise.nc")
    with pytest.raises(SystemExit):
        main(["--out", str(tmp_path), "regionwise"])
    assert "--force" in capsys.readouterr().err
    assert normfield.load(tmp_path / "regionwise.nc").name == "basis"
    main(["--out", str(tmp_path), "regionwise", "--force"])
    assert normfield.load(tmp_path / "regionwise.nc").name == "regionwise"
