import numpy as np
import pytest

from normfield import InputError, Space
from normfield.inputs import _options
from tests.api import cohorts

SPACE = Space(tuple(cohorts.REGIONS))


@pytest.mark.parametrize(
    ("model", "key", "given", "expected"),
    [
        ("shreve", "visit_effects", "False", False),
        ("shreve", "visit_effects", True, True),
        ("shreve", "draws", " 40", 40),
        ("shreve", "smoothness", "1.5", 1.5),
        ("stgp", "components", "none", None),
        ("stgp", "components", np.int64(3), 3),
        ("stgp", "bandwidths", "2, 3.5", (2.0, 3.5)),
        ("stgp", "bandwidths", [2, 3], (2.0, 3.0)),
        ("stgp", "bandwidths", 2, (2.0,)),
        ("stgp", "smooth", "age", "age"),
    ],
)
def test_text_and_python_values_become_settings(model, key, given, expected):
    value = getattr(_options.settings_of(model, {key: given}, SPACE), key)
    assert value == expected
    assert type(value) is type(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drawz": "4"}, "Did you mean 'draws'"),
        ({"draws": "4.5"}, "takes a whole number; got '4.5'"),
        ({"smoothness": "nan"}, "takes a number"),
        ({"outliers": "perhaps"}, "takes true or false"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        _options.check_options(["shreve"], options)


def test_each_of_several_models_takes_its_own_options():
    options = _options.normalised_options({"visit-effects": "no", "knots": "2"})
    _options.check_options(["shreve", "stgp"], options)
    assert _options.storable_options("shreve", options) == {"visit_effects": False}
    assert _options.storable_options("stgp", options) == {"knots": 2}


def test_images_are_loaded_and_their_paths_not_kept(tmp_path):
    import normfield

    frame = cohorts.table(subjects=3, visits=1)
    scans = cohorts.write_images(frame, tmp_path)
    space = normfield.read(
        scans, subject="id", time="age", images="path", mask=tmp_path / "mask.nii"
    ).space
    values = frame[cohorts.REGIONS].to_numpy()
    maps = _options.settings_of("basis", {"maps": tmp_path / "scan1.nii"}, space).maps
    np.testing.assert_allclose(maps[:, 0], values[1], rtol=1e-6)
    options = {"series": f"{tmp_path}/scan[01].nii,{tmp_path}/scan2.nii", "keep": "3"}
    series = _options.settings_of("basis", options, space).series
    np.testing.assert_allclose(np.hstack(series).T, values, rtol=1e-6)
    assert _options.storable_options("basis", options) == {"keep": 3}
    with pytest.raises(InputError, match="no file matches"):
        _options.settings_of("basis", {"series": f"{tmp_path}/rest*.nii"}, space)
