"""The target ``cohort``: its plan, its download, and whole runs."""

import hashlib
import json
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest
import yaml

from normfield import InputError, read
from normfield.analysis.__main__ import main as run_job
from normfield.analysis._plan import plan
from normfield.analysis._stages import download
from normfield.studies._config import load_config
from tests.api import cohorts
from tests.conftest import ROOT
from tests.readers import oasis_files

EXAMPLE, OASIS = (ROOT / "workflow" / "cohorts" / f"{name}.yaml" for name in ("nimh_cz", "oasis3"))


def stages(folder, *files, **section):
    schemas = ROOT / "workflow" / "schemas"
    config = load_config([ROOT / "config.yaml", *files], {"cohort": section}, schemas)[0]
    return {stage.name: stage for stage in plan(config, folder, EXAMPLE)}


@pytest.fixture
def server(tmp_path, monkeypatch):
    """The address of a loopback server of a small table, and the table's hash."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (folder := tmp_path / "served").mkdir()
    cohorts.table(12).iloc[:, :9].to_csv(folder / "table.csv", index=False)
    digest = hashlib.sha256((folder / "table.csv").read_bytes()).hexdigest()
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as http:
        threading.Thread(target=http.serve_forever).start()
        yield f"http://127.0.0.1:{http.server_port}", digest
        http.shutdown()


def test_a_download_is_kept_only_with_the_pinned_hash(server, tmp_path):
    (address, digest), folder = server, tmp_path / "data"
    with pytest.raises(InputError, match=f"SHA-256 {digest}, not the pinned"):
        download(folder, "a.csv", f"{address}/table.csv", "0" * 64)
    with pytest.raises(InputError, match=r"404.*cohort\.tables"):
        download(folder, "a.csv", f"{address}/absent.csv", digest)
    assert not list(folder.iterdir())


@pytest.mark.realdata
def test_the_examples_pin_is_that_of_the_published_table(data, tmp_path):
    job = json.loads(stages(tmp_path, EXAMPLE)["download"].job)
    job["url"] = (data / "nimh_cz" / "LNM_data.csv").as_uri()
    assert run_job(json.dumps(job)) == 0
    assert run_job(stages(tmp_path, EXAMPLE)["read"].job) == 0
    assert "148" in (tmp_path / "read.txt").read_text()


def test_the_example_runs_only_where_no_data_are_named(tmp_path):
    default, example = stages(tmp_path).values(), stages(tmp_path, EXAMPLE).values()
    assert [json.loads(one.job) for one in default] == [json.loads(one.job) for one in example]
    assert json.loads(stages(tmp_path, formula="age")["fit"].job)["formula"] == "age"
    local = stages(tmp_path, EXAMPLE, tables=["copy.csv"])
    assert list(local) == ["read", "fit", "validate", "score", "report"]
    assert json.loads(local["fit"].job)["reference"] == {"group": "control"}
    assert json.loads(stages(tmp_path, tables="mine.csv")["fit"].job)["reference"] == {}


def test_a_change_reruns_only_what_it_affects(tmp_path):
    before = stages(tmp_path, tables=["a.csv"], read={"covariates": "people.tsv"})
    after = stages(
        tmp_path, tables=["a.csv"], read={"covariates": "people.tsv"}, validate={"folds": 3}
    )
    assert [name for name in before if before[name] != after[name]] == ["validate"]
    needs = {name: " ".join(stage.inputs) for name, stage in before.items()}
    assert "people.tsv" in needs["fit"]
    assert "models/normative" in needs["fit"]
    assert "report/page" in needs["report"]
    assert "report/page" not in needs["fit"]
    assert "report/gather" in needs["report"]
    assert "_report.py" not in needs["fit"]
    assert "api/_inspect.py" in needs["read"]


def test_without_a_graph_the_default_comparison_leaves_out_spatial(tmp_path, monkeypatch):
    cohorts.table(6).to_csv(tmp_path / "a.csv", index=False)
    asked = {}
    monkeypatch.setattr("normfield.api.validate", lambda tables, **keywords: asked.update(keywords))
    job = stages(tmp_path, tables=str(tmp_path / "a.csv"), read=cohorts.READING)["validate"].job
    assert run_job(job) == 0
    assert set(asked["models"]) == {"extended", "longitudinal", "independent"}


def test_a_bad_section_is_refused(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'formula'"):
        stages(tmp_path, formla="age")
    with pytest.raises(InputError, match="prepares its own table"):
        stages(tmp_path, OASIS, tables=["a.csv"])


def test_snakemake_goes_from_the_download_to_the_report(server, tmp_path):
    section = {
        "download": {"url": f"{server[0]}/table.csv", "sha256": server[1]},
        "read": cohorts.READING,
        "model": "regionwise",
        "reference": {"group": "control"},
        "formula": "age",
        "options": {"null_draws": 0},
        "validate": {"models": [], "folds": 2},
        "report": {"title": "It's {my} $HOME `cohort`"},
    }
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump({"outdir": "my results", "cohort": section}))
    command = [sys.executable, "-m", "snakemake", "cohort", "-c1", "-s", ROOT / "Snakefile"]
    done = subprocess.run(
        [*command, "--configfile", "mine.yaml"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    folder = tmp_path / "my results" / "cohort"
    assert len(pd.read_csv(folder / "scores" / "scores.csv")) == 12 * 3 * 4
    page = (folder / "report.html").read_text()
    assert "<h1>It&#39;s {my} $HOME `cohort`</h1>" in page
    assert "2 folds: each of 8 reference subjects" in page


def test_an_oasis_id_stays_text_in_a_spreadsheet(tmp_path):
    scans, clinic = oasis_files.generate(6)
    renamed = {scans["Subject"].iloc[0]: "=1+1"}
    files = oasis_files.write(tmp_path, scans.replace(renamed), clinic.replace(renamed))
    assert run_job(stages(tmp_path, OASIS, oasis3=files)["prepare"].job) == 0
    visits = tmp_path / "data" / "visits.csv"
    assert "'=1+1" in set(pd.read_csv(visits)["subject"])
    assert "=1+1" in read(visits, time="years").subjects


@pytest.fixture(scope="module")
def oasis(tmp_path_factory):
    """The shipped OASIS-3 analysis, with less effort, on generated files."""
    folder = tmp_path_factory.mktemp("oasis")
    files = oasis_files.write(folder, *oasis_files.generate(100))
    planned = stages(
        folder,
        OASIS,
        oasis3=files | {"sensitivity": {"equal_weights": None, "rho_estimated": None}},
        options=cohorts.NORMATIVE | {"chains": 2, "warmup": 100, "draws": 150},
        validate={"folds": 2},
    )
    for stage in planned.values():
        assert run_job(stage.job) == 0
        assert all((folder / output).is_file() for output in stage.outputs)
    return folder


def table(folder, name):
    return pd.read_csv(folder / "tables" / f"{name}.csv", index_col=0)


def test_table_s1_recovers_the_scales_that_made_the_files(oasis):
    scales = pd.read_csv(oasis / "data" / "scales.csv", index_col=0)["sd"]
    unit = (scales / np.where(scales.index.str.endswith("volume"), 2.5e-4, 0.2)).to_numpy()
    found = table(oasis, "table_s1")
    assert list(found.index) == ["sigma", "sigma_b", "tau_u", "sigma_shared"]
    truth = [oasis_files.SIGMA, oasis_files.SIGMA_B, oasis_files.TAU]
    # Each region is standardised by its own SD, so the truth is known only within their range.
    for (_, row), value in zip(found.iterrows(), truth, strict=False):
        assert value / unit.max() - 3 * row["sd"] < row["mean"] < value / unit.min() + 3 * row["sd"]
    assert (found["rhat"] < 1.1).all()
    assert (found["ess_bulk"] > 30).all()


def test_table_3_agrees_with_least_squares_and_flatters_in_sample(oasis):
    visits = pd.read_csv(oasis / "data" / "visits.csv")
    y = visits.iloc[:, -19:].to_numpy()
    own = np.kron(np.c_[np.ones(len(y)), visits["age"]], np.eye(19))
    X = np.c_[own, np.repeat(pd.get_dummies(visits["version"]).to_numpy(float), 19, axis=0)]
    residual = y.ravel() - X @ np.linalg.lstsq(X, y.ravel())[0]
    found = table(oasis, "table_3")
    assert list(found.index) == ["independent", "longitudinal", "spatial"]
    assert found["rmse"].iloc[0] == pytest.approx(residual.std(), rel=1e-3)
    assert found["mad"].iloc[0] == pytest.approx(np.abs(residual).mean(), rel=1e-3)
    assert found["rmse"].is_monotonic_decreasing
    assert found["heldout_rmse"].is_monotonic_decreasing
    spatial, sigma = found.loc["spatial"], table(oasis, "table_s1").loc["sigma", "mean"]
    assert spatial["z_var"] == pytest.approx((spatial["residual_sd"] / sigma) ** 2)
    assert spatial["rmse"] < sigma < spatial["heldout_rmse"]


def test_tables_s2_and_s3_summarise_the_papers_score(oasis):
    scores = pd.read_parquet(oasis / "tables" / "in_sample.parquet").query("model == 'spatial'")
    size = scores["z_paper"].abs()
    cases, regions = table(oasis, "table_s2"), table(oasis, "table_s3")
    assert cases.index[1] == size.groupby(scores["subject"]).mean().idxmax()
    assert (cases["observations"] == 19 * cases["visits"]).all()
    mmse = pd.read_csv(oasis / "OASIS3_UDSb4_cdr.csv").groupby("OASISID")["MMSE"].mean()
    np.testing.assert_allclose(cases["mean_mmse"], mmse[cases.index])
    tail = (size > 1.959964).groupby(scores["region"]).mean().sort_values(ascending=False)
    np.testing.assert_allclose(regions["tail"], tail)


def test_each_sensitivity_analysis_changes_what_it_names(oasis):
    found = table(oasis, "sensitivity")
    main, others = found.loc["main"], found.drop("main")
    assert found["subjects"].tolist() == [100, 100, 95, 100]
    assert found.loc["without_high_burden", "sigma"] < main["sigma"]
    assert found.loc["no_spatial_dependence", "rho"] == 0
    assert found.loc["no_spatial_dependence", "heldout_log_density"] < main["heldout_log_density"]
    assert found.loc["homologues_only", "tau_u"] < main["tau_u"]
    assert others["map_correlation"].between(0.5, 1, inclusive="neither").all()


def test_the_oasis_report_holds_the_papers_figures_and_its_limit(oasis):
    page = (oasis / "report.html").read_text()
    for number in ("3", "4", "5", "6", "S1", "S2", "S3", "S4", "S6"):
        assert f'alt="Figure {number}: ' in page
    assert 'alt="Traces"' in page
    assert "have not run it on OASIS-3" in page
