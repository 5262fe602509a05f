import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

from normfield._errors import InputError
from normfield.models._contract import Request
from normfield.models.basis import _fit
from normfield.models.basis._assess import split
from normfield.models.basis._fitted import FittedBasis
from normfield.models.basis._linear import Moments
from normfield.models.basis._select import forward
from normfield.models.basis._settings import Settings
from tests.models.basis.cases import SHAPE, fitted, planted

NAMES = [f"map_{n}" for n in range(1, 7)]
COHORT, PHI, WEIGHTS = planted(shift=4)


def test_weights_and_their_sds_are_calibrated_on_new_images():
    model = fitted(planted(200)[0], maps=PHI, centre="voxel")
    new, _, weights = planted(300, seed=1)
    truth = weights - np.linalg.lstsq(PHI, model.encoder.offset)[0]
    prediction = model.predict(new)
    z = (prediction.tables["weights"][NAMES] - truth) / prediction.tables["weights_sd"][NAMES]
    assert z.to_numpy().var() == pytest.approx(1, abs=4 * np.sqrt(2 / z.size))


def test_missing_voxels_are_interpolated_with_honest_sds():
    model = fitted(COHORT, standardize=False, maps=PHI)
    new = planted(100, seed=1)[0]
    hidden = np.random.default_rng(0).random(new.values.shape) < 0.9
    hidden[0] = True
    prediction = model.predict(replace(new, values=np.where(hidden, np.nan, new.values)))
    z = (new.values - prediction.cells["fitted"]) / prediction.cells["fitted_sd"]
    each = (np.where(hidden, z, 0) ** 2).sum(axis=1) / hidden.sum(axis=1)
    assert each.mean() == pytest.approx(1, abs=4 * each.std() / 10)
    prior = np.sqrt(np.diag(model.encoder.covariance))
    np.testing.assert_allclose(
        prediction.tables["weights_sd"].loc[0, list(model.functions)].astype(float), prior
    )


def test_a_fit_names_the_voxels_it_cannot_use():
    values = COHORT.values.copy()
    values[0, :7] = np.nan
    notes = fitted(replace(COHORT, values=values), maps=PHI).diagnostics()["notes"]
    assert any("7 locations" in note for note in notes)


def test_functions_are_ranked_by_the_variance_they_carry():
    cohort, phi, _ = planted(200)
    idle = np.random.default_rng(0).standard_normal((len(phi), 3))
    model = fitted(cohort, maps=np.hstack([phi * [1e3, 1, 1, 1, 1, 1], idle]), keep=4)
    tables = model.tables()
    assert model.functions == ("map_2", "map_3", "map_4", "map_5")
    assert tables["functions"]["rank"].tolist()[:6] == [5, 1, 2, 3, 4, 6]
    assert tables["orders"]["explained_variance"].is_monotonic_increasing
    prediction = model.predict(cohort)
    at_four = tables["orders"].set_index("order").loc[4, "explained_variance"]
    assert at_four == pytest.approx(prediction.tables["explained"]["explained_variance"].mean())
    r = [np.corrcoef(phi[:, 1], image)[0, 1] for image in prediction.cells["fitted"]]
    assert tables["functions"].loc[1, "structure"] == pytest.approx(np.mean(r))


def test_forward_ranking_equals_refitting_every_candidate():
    rng = np.random.default_rng(0)
    phi, ridge = np.hstack([PHI, PHI + 0.02 * rng.standard_normal(PHI.shape)]), rng.random(12)
    moments, expected = Moments.of(phi, COHORT.values), []

    def gain(candidate):
        part = [*expected, candidate]
        cross = moments.cross[part]
        precision = phi[:, part].T @ phi[:, part] + np.diag(ridge[part])
        return np.vdot(cross, np.linalg.solve(precision, cross))

    while len(expected) < 12:
        expected.append(max(set(range(12)) - set(expected), key=gain))
    assert forward(moments, ridge).tolist() == expected


def test_the_constant_carries_each_images_level():
    level = np.linspace(-5, 5, len(COHORT))
    cohort = replace(COHORT, values=COHORT.values + level[:, None])
    model = fitted(cohort, standardize=False, maps=PHI, constant=True, ranking="forward")
    tables = model.predict(cohort).tables
    assert model.functions[0] == "map_0"
    z = (tables["weights"]["map_0"] - level) / tables["weights_sd"]["map_0"]
    assert z.abs().max() < 4


def test_units_change_the_weights_in_proportion():
    before = fitted(COHORT, maps=PHI).predict(COHORT).tables["weights"][NAMES]
    scaled = replace(COHORT, values=1e6 * COHORT.values + 3e7)
    after = fitted(scaled, maps=PHI).predict(scaled).tables["weights"][NAMES]
    np.testing.assert_allclose(after / 1e6, before, atol=1e-6)


def test_an_image_is_scored_alike_alone_or_among_others():
    model = fitted(COHORT)
    alone = model.predict(COHORT.take(slice(3, 4))).cells["fitted"]
    np.testing.assert_allclose(alone[0], model.predict(COHORT).cells["fitted"][3], atol=1e-10)


def test_held_out_voxels_reward_signal_and_not_noise():
    held = fitted(COHORT, maps=PHI, splits=2).tables()["holdout"]
    assert held.groupby("fraction").size().to_dict() == {0.1: 2, 0.2: 2, 0.5: 2}
    ceiling = np.mean(1 - 0.3**2 / COHORT.values.var(axis=1))
    assert held["explained_variance"].between(ceiling - 0.1, ceiling + 0.02).all()
    noise = replace(COHORT, values=np.random.default_rng(0).standard_normal(COHORT.values.shape))
    assert (fitted(noise, splits=1).tables()["holdout"]["explained_variance"] < 0.002).all()


def test_few_training_voxels_do_not_make_the_whole_basis_collapse():
    rough = gaussian_filter(np.random.default_rng(0).normal(size=(6, *SHAPE)), (0, 1, 1, 1))
    cohort = replace(COHORT.take(slice(6)), values=rough.reshape(6, -1))

    def whole_basis(**options):
        model = fitted(cohort, radii=(4, 8), splits=3, fractions=(0.1,), keep=0, **options)
        return model.tables()["holdout"]["explained_variance"]

    assert whole_basis().min() > 0 > whole_basis(hyperprior=False).mean()


def test_a_split_is_a_partition():
    train, test = split(PHI, COHORT.values, 0.2, np.random.default_rng(0))
    assert (train.voxels, test.voxels) == (96, 384)
    np.testing.assert_allclose(train.gram + test.gram, PHI.T @ PHI)


@pytest.mark.parametrize("engine", ["empirical", "gibbs"])
def test_a_model_survives_its_file(engine, tmp_path):
    options = {"engine": engine, "splits": 1, "classify": "group", "folds": 3, "warmup": 20}
    model = fitted(COHORT, maps=PHI, draws=25, **options)
    xr.DataTree.from_dict(model.to_groups()).to_netcdf(tmp_path / "m.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "m.nc", engine="h5netcdf") as tree:
        loaded = FittedBasis.from_groups(
            {name: node.to_dataset().load() for name, node in tree.items()}
        )
    assert json.dumps(loaded.diagnostics()) == json.dumps(model.diagnostics())
    assert model.diagnostics()["converged"] == (engine == "empirical")  # 100 draws are too few.
    pd.testing.assert_frame_equal(loaded.summary(), model.summary())
    for ours, theirs in [
        (model.tables(), loaded.tables()),
        (model.predict(COHORT).tables, loaded.predict(COHORT).tables),
    ]:
        assert ours.keys() == theirs.keys()
        for name in ours:
            pd.testing.assert_frame_equal(ours[name], theirs[name])


def test_the_classifier_tells_new_patients_from_controls():
    model = fitted(COHORT, maps=PHI, classify="group")
    assert model.diagnostics()["auroc"] > 0.9
    new = planted(shift=4, seed=1)[0]
    table = model.predict(new).tables["classification"]
    assert set(table["class"]) == {"patient"}
    assert np.mean((table["probability"] > 0.5) == (new.covariates["group"] == "patient")) > 0.8


def test_no_visit_of_a_test_subject_shapes_its_features(monkeypatch):
    twice = COHORT.take(np.repeat(np.arange(len(COHORT)), 2))
    seen, learn = [], _fit.learn

    def spy(phi, values, *rest):
        seen.append(np.isin(twice.values[:, 0], values[:, 0]))
        assert len(values) == seen[-1].sum()
        return learn(phi, values, *rest)

    monkeypatch.setattr(_fit, "learn", spy)
    fitted(twice, maps=PHI, classify="group", folds=4)
    assert (np.sum(seen[1:], axis=0) == 3).all()


def test_two_of_several_numeric_classes_can_be_chosen():
    coded = pd.DataFrame({"dx": np.resize([0, 1, 2, np.nan], len(COHORT))})
    model = fitted(replace(COHORT, covariates=coded), maps=PHI, classify="dx", classes=("1", "0"))
    assert model.labelled_classifier.classes == ("1", "0")
    assert any("leaves out 20 subjects" in note for note in model.diagnostics()["notes"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classify": "group", "folds": 21}, "'control' of 'group' has 20 subjects.*folds=20"),
        ({"classify": "grop"}, "Did you mean 'group'"),
        ({"classify": "age"}, "needs two classes"),
        ({"classify": "group", "classes": ("control", "pd")}, "No image has 'pd'"),
        ({"splits": 1, "fractions": (0.001,)}, "fraction 0.001"),
    ],
)
def test_refused_options(options, message):
    with pytest.raises(InputError, match=message):
        fitted(COHORT, maps=PHI, **options)


def test_options_that_do_not_apply_are_named():
    def ignored(**options):
        notes = fitted(COHORT, maps=PHI, **options).diagnostics()["notes"]
        return [note for note in notes if note.startswith("Ignored")]

    assert ignored(draws=25, warmup=20, order=5, fractions=(0.5,), folds=3) == [
        "Ignored 'warmup', 'draws', which only --option engine=gibbs uses.",
        "Ignored 'order', which only --option basis=ica or icp uses.",
        "Ignored 'fractions', which only --option splits=N uses.",
        "Ignored 'folds', which only --option classify=COLUMN uses.",
    ]
    assert not ignored(splits=1, fractions=(0.5,), classify="group", folds=3)
    assert not Settings(engine="gibbs", draws=25, series=[PHI], order=5).unused()


def test_refused_requests_and_images():
    for request in (Request("basis", formula="age"), Request("basis", inference="nuts")):
        with pytest.raises(InputError, match="The basis model has no"):
            _fit.fit(COHORT, request, Settings())
    with pytest.raises(InputError, match="do not vary"):
        fitted(replace(COHORT, values=np.full_like(COHORT.values, 0.1)))
    with pytest.raises(InputError, match="two images"):
        fitted(COHORT.take(slice(1)))
