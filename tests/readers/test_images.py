import nibabel as nib
import numpy as np
import pytest

from normfield._errors import InputError
from normfield.readers._images import read_images, read_maps, write_image
from normfield.space import Space

AFFINE = np.array([[-2.0, 0, 0, 9], [0, 2, 0, -12], [0, 0, 3, -7], [0, 0, 0, 1]])
RNG = np.random.default_rng(0)
VOLUMES = RNG.normal(size=(3, 9, 8, 7)).astype(np.float32)
INSIDE = RNG.random((9, 8, 7)) < 0.6


def volume(path, data, affine=AFFINE):
    nib.save(nib.Nifti1Image(np.asarray(data, dtype=np.float32), affine), path)
    return path


def surface(path, *arrays, intents=(0,)):
    parts = [nib.gifti.GiftiDataArray(a, i) for a, i in zip(arrays, intents, strict=True)]
    nib.save(nib.GiftiImage(darrays=parts), path)
    return path


@pytest.fixture
def paths(tmp_path):
    return [volume(tmp_path / f"v{i}.nii.gz", data) for i, data in enumerate(VOLUMES)]


@pytest.fixture
def mask(tmp_path):
    return volume(tmp_path / "mask.nii", INSIDE)


@pytest.fixture
def mesh(tmp_path):
    points = np.float32([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 1]])
    triangles = np.int32([[0, 1, 2], [1, 3, 2]])
    return surface(tmp_path / "lh.surf.gii", points, triangles, intents=(1008, 1009))


def test_volumes_keep_their_values_places_and_neighbours(paths, mask):
    values, space = read_images(paths, mask)
    voxels = np.argwhere(INSIDE)
    np.testing.assert_array_equal(values, VOLUMES[:, INSIDE])
    np.testing.assert_allclose(space.coords, voxels * [-2, 2, 3] + [9, -12, -7])
    assert space.names[5] == "voxel_{}_{}_{}".format(*voxels[5])
    touching = np.abs(voxels[:, None] - voxels).sum(axis=2) == 1
    np.testing.assert_array_equal(space.adjacency(), touching)
    assert len(space.edges) == touching.sum() / 2


def test_without_a_mask_the_background_is_left_out(tmp_path):
    paths = [volume(tmp_path / f"{i}.nii", data * INSIDE) for i, data in enumerate(VOLUMES)]
    np.testing.assert_array_equal(read_images(paths, None)[0], VOLUMES[:, INSIDE])


def test_maps_return_in_the_geometry_they_came_in(paths, mask, tmp_path):
    values, space = read_images(paths, mask)
    (out,) = write_image(values.T, space, str(tmp_path / "out"))
    image = nib.load(out)
    np.testing.assert_allclose(image.affine, AFFINE)
    np.testing.assert_array_equal(image.get_fdata()[..., 1], VOLUMES[1] * INSIDE)
    np.testing.assert_array_equal(read_maps(out, space), values.T)


def test_a_fitted_space_picks_its_own_voxels(paths, mask):
    values, space = read_images(paths, mask)
    again, _ = read_images(paths, None, space.take([7, 2]))
    np.testing.assert_array_equal(again, values[:, [7, 2]])


def test_surfaces_take_their_neighbours_from_a_mesh(mesh, tmp_path):
    data = surface(tmp_path / "a.shape.gii", np.float32([1, 2, np.nan, 4]))
    mask = surface(tmp_path / "m.shape.gii", np.float32([0, 1, 1, 1]))
    values, space = read_images([data], mask, mesh=mesh)
    np.testing.assert_array_equal(values, [[2, np.nan, 4]])
    assert space.names == ("vertex_1", "vertex_2", "vertex_3")
    assert space.edges.tolist() == [[0, 1], [0, 2], [1, 2]]
    assert space.coords[2].tolist() == [1, 1, 1]
    (out,) = write_image(values[0], space, str(tmp_path / "out"))
    np.testing.assert_array_equal(nib.load(out).agg_data(), [0, 2, np.nan, 4])


@pytest.mark.parametrize(
    ("data", "affine", "message"),
    [
        (VOLUMES[0, :4], AFFINE, "shape 4 x 8 x 7, but .*mask.nii' has 9 x 8 x 7"),
        (VOLUMES[0], np.abs(AFFINE), "differs"),
        (np.moveaxis(VOLUMES, 0, 3), AFFINE, "holds 3 maps"),
        (VOLUMES[0] * np.inf, AFFINE, "infinite"),
        (VOLUMES[0] * np.nan, AFFINE, "only NaN"),
    ],
)
def test_an_unfit_image_is_named(paths, mask, tmp_path, data, affine, message):
    with pytest.raises(InputError, match=f"bad.nii'.*{message}"):
        read_images([*paths, volume(tmp_path / "bad.nii", data, affine)], mask)


@pytest.mark.parametrize("name", ["cut.nii", "cut.nii.gz", "cut.func.gii"])
@pytest.mark.parametrize("share", [0, 0.05, 0.5, 0.9])
def test_a_truncated_file_is_named(tmp_path, name, share):
    path = tmp_path / name
    (surface if "gii" in name else volume)(path, VOLUMES.ravel() if "gii" in name else VOLUMES[0])
    whole = path.read_bytes()
    path.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match=f"{name}' is truncated"):
        read_images([path], None)


def test_other_mistakes_are_named(paths, mask, mesh, tmp_path):
    with pytest.raises(InputError, match=r"zero\.nii' is empty"):
        read_images(paths, volume(tmp_path / "zero.nii", 0 * INSIDE))
    with pytest.raises(InputError, match=r"no image .*gone\.nii"):
        read_images([tmp_path / "gone.nii"], mask)
    with pytest.raises(InputError, match="mesh with no values"):
        read_images([mesh], None)
    with pytest.raises(InputError, match="columns of a table"):
        read_images(paths, None, Space(("a", "b")))


@pytest.mark.realdata
def test_grey_matter_maps_agree_with_nilearn(data):
    from nilearn.masking import apply_mask

    paths = sorted((data / "aomic_vbm").glob("sub-*.nii.gz"))[:2]
    mask = data / "aomic_vbm" / "GM226_mask.nii.gz"
    np.testing.assert_allclose(read_images(paths, mask)[0], apply_mask(paths, mask), rtol=1e-6)
