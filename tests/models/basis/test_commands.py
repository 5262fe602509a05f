"""The basis model as a user meets it: files in, commands, files out."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import normfield
from normfield.readers._images import read_images
from tests.models.basis.cases import fitted, planted, resting, save

COHORT, PHI, WEIGHTS = planted(subjects=24, shift=4)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("scans")
    paths = [save(image, home / f"{n}.nii") for n, image in enumerate(COHORT.values)]
    table = COHORT.covariates.assign(score=np.arange(24) / 7, scan=paths)
    table.insert(0, "participant_id", COHORT.subject)
    table.to_csv(home / "scans.csv", index=False)
    save(np.ones(len(PHI)), home / "mask.nii")
    save(PHI, home / "maps.nii")
    save(PHI[:240], home / "half.nii", shape=(6, 10, 4))
    for n, series in enumerate(resting(PHI, np.random.default_rng(0), runs=2)):
        save(series, home / f"rest{n}.nii")
    return home


def fit(folder, **options):
    reading = {"images": "scan", "mask": folder / "mask.nii"}
    return normfield.fit(folder / "scans.csv", model="basis", options=options, **reading)


@pytest.mark.parametrize(
    ("options", "prefix"),
    [
        ({"radii": "6,12", "smooth": "2"}, "bisquare"),
        ({"basis": "atlas", "maps": "{}/maps.nii"}, "atlas_"),
        ({"maps": "{}/maps.nii", "splits": "1", "fractions": "0.5"}, "map_"),
        ({"basis": "ica", "series": "{}/rest*.nii", "order": "6"}, "ica_"),
        ({"series": "{0}/rest0.nii,{0}/rest1.nii", "order": "6"}, "icp"),
    ],
)
def test_every_basis_is_reached_by_options_given_as_text(folder, options, prefix):
    model = fit(folder, **{key: value.format(folder) for key, value in options.items()})
    tables = normfield.score(model, folder / "scans.csv")
    names = {name for name in tables["weights"] if name.startswith(prefix)}
    assert set(normfield.read(tables["weights"]).space.names) == names
    assert tables["explained"]["explained_variance"].mean() > 0.5


def test_weights_feed_the_normative_model_as_they_are(folder, tmp_path):
    model = fit(folder, maps=str(folder / "maps.nii"), constant="true", classify="group", folds="3")
    tables = normfield.score(model, folder / "scans.csv", out=tmp_path)
    names = [name for name in tables["weights"] if name.startswith("map_")]

    basis = nib.load(tmp_path / "basis.nii.gz").get_fdata().reshape(len(PHI), -1)
    image = nib.load(tmp_path / "images/s003/visit-1_fitted.nii.gz").get_fdata().ravel()
    rebuilt = COHORT.values.mean() + basis @ tables["weights"].loc[3, names].astype(float)
    np.testing.assert_allclose(image, rebuilt, atol=1e-3)
    assert (tables["weights_sd"][names] > 0).all(axis=None)
    assert len(tables["classification"]) == len(COHORT)

    weights = tmp_path / "weights.csv"
    norms = normfield.fit(weights, formula="age", reference="group=control")
    assert sorted(norms.space.names) == sorted(names)
    scores = normfield.score(norms, weights)["scores"].query("region == 'map_1'")
    patients = scores["subject"].isin(COHORT.subject[COHORT.covariates["group"] == "patient"])
    assert scores.loc[patients, "z_population"].mean() > 2


def test_one_visit_a_subject_calls_for_no_note(folder, caplog):
    with caplog.at_level("INFO", logger="normfield"):
        fit(folder, radii="12")
    assert "The model explains" in caplog.text
    assert "one visit" not in caplog.text


def test_a_basis_on_another_grid_is_named(folder):
    with pytest.raises(normfield.InputError, match=r"half\.nii"):
        fit(folder, maps=str(folder / "half.nii"))


@pytest.mark.realdata
def test_grey_matter_is_interpolated_better_by_more_functions(data):
    paths = sorted((data / "aomic_vbm").glob("sub-*.nii.gz"))
    values, space = read_images(paths, data / "aomic_vbm" / "GM226_mask.nii.gz")
    near = np.flatnonzero(np.linalg.norm(space.coords - [20, 6, 2], axis=1) < 14)
    ids, none = np.array([path.name for path in paths]), pd.DataFrame(index=range(len(paths)))
    cohort = normfield.Cohort(values[:, near], ids, np.zeros(10), none, space.take(near))
    orders = fitted(cohort, radii=(9, 18), splits=1, fractions=(0.05, 0.5)).tables()["orders"]
    few = orders.query("fraction == 0.05")["explained_variance"]
    assert few.iloc[-1] > max(few.max() - 0.05, 0)
    held_out = orders.query("fraction == 0.5").set_index("order")["explained_variance"]
    assert held_out[3] < held_out[20] < held_out.iloc[-1]
    assert held_out.iloc[-1] > 0.5
