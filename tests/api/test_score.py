import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import normfield
from normfield import InputError
from tests.api import cohorts


@pytest.fixture(scope="module")
def frame():
    """New subjects, with unequal visits and missing cells."""
    frame = cohorts.table(subjects=12, seed=1).drop(index=[1, 2, 7]).reset_index(drop=True)
    frame.loc[[0, 4], ["r03", "r10"]] = np.nan
    return frame


@pytest.fixture(scope="module")
def results(model, frame):
    return normfield.score(model, frame)


def test_rows_carry_their_own_values(results, frame):
    scores = results["scores"]
    wide = scores.pivot(index=["subject", "time"], columns="region", values="observed")
    np.testing.assert_array_equal(wide[cohorts.REGIONS], frame[cohorts.REGIONS])
    np.testing.assert_array_equal(scores["visit"][::16], frame.groupby("id").cumcount() + 1)
    assert (scores["forecast"].isna() == (scores["visit"] == 1)).all()
    assert scores["expected"].notna().all()


def test_z_scores_follow_from_the_columns_beside_them(results):
    s = results["scores"]
    np.testing.assert_allclose(
        s["z_population"], (s["observed"] - s["expected"]) / s["expected_sd"]
    )
    np.testing.assert_allclose(s["z_change"], (s["observed"] - s["forecast"]) / s["forecast_sd"])
    np.testing.assert_allclose(s["z_fitted"], (s["observed"] - s["fitted"]) / s["fitted_sd"])
    np.testing.assert_allclose(s["centile"], 100 * norm.cdf(s["z_population"]))


def test_burden_summarises_each_subjects_scores(results):
    size = results["scores"].set_index("subject")["z_population"].abs().dropna().groupby("subject")
    subjects = results["subjects"]
    np.testing.assert_allclose(subjects["mean_abs_z"], size.mean())
    np.testing.assert_allclose(subjects["max_abs_z"], size.max())
    np.testing.assert_allclose(
        subjects["share_extreme"], size.agg(lambda z: (z > norm.isf(0.025)).mean())
    )
    np.testing.assert_allclose(subjects["top5_abs_z"], size.agg(lambda z: z.nlargest(5).mean()))


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_files_written_in_chunks_equal_the_whole(
    model, frame, results, tmp_path, monkeypatch, format
):
    monkeypatch.setattr("normfield.cohort._CHUNK_CELLS", 8 * 16)
    stored = normfield.score(model, frame, out=tmp_path, format=format)
    assert sorted(path.name for path in tmp_path.glob("[!.]*")) == sorted(
        f"{name}.{format}" for name in results
    )
    for name, expected in results.items():
        pd.testing.assert_frame_equal(stored[name], expected, check_dtype=False)


def test_doubtful_visits_are_flagged_in_the_tables_and_on_screen(model, frame, caplog):
    results = normfield.score(model, frame.assign(age=frame["age"].mask(frame["id"] == "s000", 20)))
    for name in ("scores", "subjects"):
        flagged = results[name]["flags"].fillna("").str.contains("age")
        assert flagged[results[name]["subject"] == "s000"].all()
        assert not flagged.all()
    assert "age" in caplog.text


def test_the_reference_is_told_that_its_scores_are_in_sample(model, frame, caplog):
    normfield.score(model, cohorts.table())
    assert "The model was fitted on these 20 subjects with group=control" in caplog.text
    caplog.clear()
    normfield.score(model, cohorts.table()[:9])
    assert "These data hold 2 subjects with group=control" in caplog.text
    caplog.clear()
    normfield.score(model, frame.assign(group="patient"))
    assert "in-sample" not in caplog.text


def test_harmonised_values_lose_the_site_effect_and_can_be_fitted(reading, tmp_path):
    frame = cohorts.table(subjects=60).assign(lh_insula_thickness=3.0)
    frame.loc[frame["scanner"] == "B", cohorts.REGIONS] += 1.0
    model = normfield.fit(frame, **cohorts.choices("regionwise"), site="scanner", **reading)
    wide = normfield.score(model, frame, harmonised=True, out=tmp_path)["harmonised"]
    assert "lh_insula_thickness" not in wide
    means = wide.groupby("scanner")[cohorts.REGIONS].mean().mean(axis=1)
    assert abs(means["A"] - means["B"]) < 0.05
    again = normfield.fit(
        tmp_path / "harmonised.csv", **cohorts.choices("regionwise"), regions="r??"
    )
    assert again.space.names == model.space.names
    with pytest.raises(InputError, match="nothing to harmonise"):
        normfield.score(again, frame, harmonised=True)


def test_an_image_cohort_gets_images_in_its_own_geometry(tmp_path):
    frame = cohorts.table(subjects=12, visits=2)
    frame["id"] = frame["id"].replace({"s000": "../up"})
    scans = cohorts.write_images(frame, tmp_path)
    reading = {"subject": "id", "time": "age", "images": "path", "mask": tmp_path / "mask.nii"}
    normfield.fit(scans, **cohorts.choices("regionwise"), out=tmp_path / "model.nc", **reading)
    stored = normfield.score(tmp_path / "model.nc", scans, out=tmp_path / "out")
    assert set(stored) == {"images", "subjects"}
    index = stored["images"]
    homes = {path.name.casefold() for path in (tmp_path / "out/images").iterdir()}
    assert len(homes) == frame["id"].nunique()

    tables = normfield.score(tmp_path / "model.nc", scans)
    for table, name, where in (("scores", "z_change", "and visit == 2"), ("maps", "deviation", "")):
        (path,) = index.query(f"subject == '../up' and map == '{name}'")["path"]
        image = nib.load(tmp_path / "out" / path)
        np.testing.assert_array_equal(image.affine, nib.load(tmp_path / "mask.nii").affine)
        expected = tables[table].query(f"subject == '../up' {where}")[name].to_numpy()
        np.testing.assert_allclose(image.get_fdata()[..., 0], expected.reshape(4, 4), rtol=1e-6)
