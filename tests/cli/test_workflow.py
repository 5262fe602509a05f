import os
import subprocess
import sys
from pathlib import Path

import pytest

from normfield._errors import InputError
from normfield.cli._workflow import init, run
from tests.conftest import ROOT


def test_init_copies_what_a_user_edits_and_never_overwrites_an_edit(tmp_path):
    init(tmp_path / "new")
    init(tmp_path / "new")
    config = tmp_path / "new" / "config.yaml"
    assert config.read_bytes() == (ROOT / "config.yaml").read_bytes()
    assert (tmp_path / "new" / "profiles" / "slurm" / "config.yaml").is_file()
    config.write_text("seed: 1")
    with pytest.raises(InputError, match=r"would overwrite .*config\.yaml"):
        init(tmp_path / "new")
    assert config.read_text() == "seed: 1"


def test_init_names_a_folder_that_cannot_be_made(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write to"):
        init(tmp_path / "file")


def test_run_points_to_init_when_there_is_no_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.execv", lambda *_: pytest.fail("started Snakemake"))
    with pytest.raises(InputError, match="normfield init"):
        run(["-c2"])


def test_run_checks_a_configfile_before_snakemake_parses_it(tmp_path, monkeypatch):
    monkeypatch.setattr("os.execv", lambda *_: pytest.fail("started Snakemake"))
    (path := tmp_path / "deep.yaml").write_text("seed: " + "[" * 2000 + "]" * 2000)
    for spelling in (["--configfile", path], ["--configfiles", path], [f"--configfile={path}"]):
        with pytest.raises(InputError, match="nest"):
            run([*map(str, spelling), "-c2"])


def test_run_passes_its_arguments_on_and_needs_no_home_to_write_to(tmp_path):
    (tmp_path / "home").touch()  # nobody can make a folder in this, not even root
    homeless = os.environ | {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": ""}
    init(tmp_path)
    config = tmp_path / "config.yaml"
    config.write_text(config.read_text().replace("outdir: results", "outdir: mine"))
    normfield = Path(sys.executable).with_name("normfield")
    command = [normfield, "run", "published", "-n", "-c2", "--config", "replicates=3"]
    done = subprocess.run(command, cwd=tmp_path, env=homeless, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "mine/published/batches/no_spatial/spatial.1-3.npz" in done.stdout
