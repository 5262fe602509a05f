"""Both hemispheres as MGH or GIFTI, and CIFTI: in, through a model, and out."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.cifti2 import BrainModelAxis, ScalarAxis

import normfield
from normfield._errors import InputError
from normfield.readers._images import read_images, write_image
from normfield.space import Grid, Space

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")  # nibabel's MGH reader

POINTS = np.float32([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 1]])
TRIANGLES = np.int32([[0, 1, 2], [1, 3, 2]])
SIDES = [[0, 1], [0, 2], [1, 2], [1, 3], [2, 3]]
DATA = np.random.default_rng(0).normal(2.5, 0.2, (12, 8)).astype(np.float32)
STRUCTURES = {"lh": "CortexLeft", "rh": "CortexRight"}


def hemisphere(path, values, structure=None):
    if path.suffix == ".gii":
        meta = nib.gifti.GiftiMetaData(
            {"AnatomicalStructurePrimary": structure} if structure else {}
        )
        nib.save(nib.GiftiImage(meta=meta, darrays=[nib.gifti.GiftiDataArray(values)]), path)
    else:
        nib.save(nib.MGHImage(values.reshape(-1, 1, 1), np.eye(4)), path)
    return str(path)


@pytest.fixture
def meshes(tmp_path):
    for side, shift in (("lh", -5), ("rh", 5)):
        nib.freesurfer.write_geometry(tmp_path / f"{side}.white", POINTS + shift, TRIANGLES)
    return f"{tmp_path}/lh.white+{tmp_path}/rh.white"


def visits(folder, suffix):
    table = pd.DataFrame({"subject": [f"s{i:02}" for i in range(12)], "age": np.arange(12.0) + 40})
    for side, half in (("lh", DATA[:, :4]), ("rh", DATA[:, 4:])):
        table[side] = [hemisphere(folder / f"{i}.{side}{suffix}", v) for i, v in enumerate(half)]
    return table


def flat(path):
    image = nib.load(path)
    return image.agg_data() if isinstance(image, nib.GiftiImage) else np.ravel(image.dataobj)


@pytest.mark.parametrize("suffix", [".mgh", ".mgz", ".shape.gii"])
def test_two_hemispheres_by_columns_or_by_a_wildcard(tmp_path, meshes, suffix):
    table = visits(tmp_path, suffix)
    table["both"] = table["lh"].str.replace(".lh.", ".?h.")
    for images, coords in (("lh+rh", meshes), ("rh+lh", meshes), ("both", tmp_path / "?h.white")):
        cohort = normfield.read(table, images=images, coords=coords)
        np.testing.assert_array_equal(cohort.values, DATA)
        np.testing.assert_array_equal(cohort.space.coords, np.r_[POINTS - 5, POINTS + 5])
        assert cohort.space.edges.tolist() == SIDES + (np.array(SIDES) + 4).tolist()
        assert cohort.space.names[3:5] == ("lh_vertex_3", "rh_vertex_0")


def test_one_value_a_vertex_is_a_surface_and_has_no_graph_without_a_mesh(tmp_path, caplog):
    space = normfield.read(visits(tmp_path, ".mgh"), images="lh").space
    assert (space.edges, space.coords) == (None, None)
    assert "--coords" in caplog.text


def test_a_model_of_format_one_still_reads_its_surface_as_a_volume(tmp_path):
    space = Space(("a", "b"), grid=Grid((4, 1, 1), np.array([1, 3]), np.eye(4)))
    values, _ = read_images(visits(tmp_path, ".mgh")["lh"].tolist(), None, space)
    np.testing.assert_array_equal(values, DATA[:, [1, 3]])


def test_label_files_are_masks(tmp_path):
    for side, vertex in (("lh", 1), ("rh", 2)):
        (tmp_path / f"{side}.cortex.label").write_text(f"#!ascii\n2\n0 0 0 0 0\n{vertex} 0 0 0 0\n")
    cohort = normfield.read(
        visits(tmp_path, ".mgh"), images="lh+rh", mask=tmp_path / "?h.cortex.label"
    )
    np.testing.assert_array_equal(cohort.values, DATA[:, [0, 1, 4, 6]])


@pytest.mark.parametrize(("suffix", "written"), [(".mgh", ".mgh"), (".shape.gii", ".func.gii")])
def test_scores_return_as_a_file_for_each_hemisphere(tmp_path, meshes, suffix, written):
    table, model, out = visits(tmp_path, suffix), tmp_path / "model.nc", tmp_path / "out"
    normfield.fit(table, images="lh+rh", coords=meshes, model="regionwise", formula="1", out=model)
    normfield.score(model, table, out=out)
    for side, half in (("L", DATA[:, :4]), ("R", DATA[:, 4:])):
        path = out / f"images/s03/visit-1_expected_hemi-{side}{written}"
        np.testing.assert_allclose(flat(path), half.mean(axis=0), rtol=1e-2)
    if written == ".func.gii":
        assert nib.load(path).meta["AnatomicalStructurePrimary"] == "CortexRight"
    with pytest.raises(InputError, match=r"4 vertices of 'CortexRight'.*8 vertices"):
        normfield.score(model, table, images="rh")


def test_the_hemispheres_are_never_confused(tmp_path, meshes):
    left, right = (hemisphere(tmp_path / f"{s}.gii", DATA[0, :4], s) for s in STRUCTURES.values())
    unnamed = hemisphere(tmp_path / "a.gii", DATA[0, :4])
    for scans, space in (([unnamed, left, right], None), ([right], read_images([left], None)[1])):
        with pytest.raises(InputError, match=r"'CortexRight', but.*'CortexLeft'"):
            read_images(scans, None, space)
    with pytest.raises(InputError, match="one hemisphere"):
        read_images([(left, left)], None)
    with pytest.raises(InputError, match="is CortexRight, but the images are CortexLeft"):
        read_images([left], None, mesh=tmp_path / "rh.white")
    with pytest.raises(InputError, match="a mesh for each hemisphere"):
        read_images([(left, right)], None, mesh=tmp_path / "lh.white")


def grayordinates(left=(0, 1, 3)):
    """The left surface lacks a vertex, as at the medial wall; the thalamus has three voxels."""
    voxels = np.zeros((3, 3, 3), dtype=bool)
    voxels[1, 1, :2] = voxels[2, 2, 2] = True
    return (
        BrainModelAxis.from_surface(list(left), 4, "CortexLeft")
        + BrainModelAxis.from_surface([1, 2], 4, "CortexRight")
        + BrainModelAxis.from_mask(voxels, "ThalamusLeft", np.diag([2.0, 2, 2, 1]))
    )


def dense(path, values, axis):
    nib.save(nib.Cifti2Image(values[None], (ScalarAxis(["thickness"]), axis)), path)
    return str(path)


def test_cifti_keeps_its_vertices_and_voxels(tmp_path, meshes):
    paths = [dense(tmp_path / f"{i}.dscalar.nii", DATA[i], grayordinates()) for i in range(3)]
    values, space = read_images(paths, None, mesh=meshes)
    np.testing.assert_array_equal(values, DATA[:3])
    assert space.names[2:6] == ("lh_vertex_3", "rh_vertex_1", "rh_vertex_2", "voxel_1_1_0")
    assert space.edges.tolist() == [[0, 1], [1, 2], [3, 4], [5, 6]]
    np.testing.assert_array_equal(space.coords[[2, 3, 7]], [[-4, -4, -4], [6, 5, 5], [4, 4, 4]])
    (name,) = write_image(values.T[1:], space.take(range(1, 8)), str(tmp_path / "out"))
    image = nib.load(name)
    assert (image.header.get_axis(1), image.nifti_header["intent_code"]) == (grayordinates(), 3006)
    np.testing.assert_array_equal(image.get_fdata(), DATA[:3] * (np.arange(8) > 0))
    with pytest.raises(InputError, match="other grayordinates"):
        read_images(
            [dense(tmp_path / "x.dscalar.nii", DATA[0], grayordinates((0, 1, 2)))], None, space
        )


def test_parcellated_and_truncated_cifti_files_are_named(tmp_path):
    parcels = nib.cifti2.ParcelsAxis.from_brain_models([("all", grayordinates())])
    with pytest.raises(InputError, match="no dense CIFTI"):
        read_images([dense(tmp_path / "a.pscalar.nii", DATA[0, :1], parcels)], None)
    dense(path := tmp_path / "a.dscalar.nii", DATA[0], grayordinates())
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="truncated"):
        read_images([path], None)


def test_a_model_file_remembers_its_grayordinates(tmp_path):
    paths = [dense(tmp_path / f"{i}.dscalar.nii", v, grayordinates()) for i, v in enumerate(DATA)]
    table, model = pd.DataFrame({"subject": range(12), "path": paths}), tmp_path / "model.nc"
    normfield.fit(table, images="path", model="regionwise", out=model)
    normfield.score(model, table, out=tmp_path / "out")
    image = nib.load(tmp_path / "out/images/3/visit-1_expected.dscalar.nii")
    assert image.header.get_axis(1) == grayordinates()
    np.testing.assert_allclose(image.get_fdata()[0], DATA.mean(axis=0), rtol=1e-2)


def test_a_constant_vertex_is_set_aside_for_the_fit(tmp_path, caplog):
    paths = [hemisphere(tmp_path / f"{i}.mgh", np.float32([1, *v[1:]])) for i, v in enumerate(DATA)]
    table = pd.DataFrame({"subject": range(12), "path": paths})
    model = normfield.fit(table, images="path", model="regionwise")
    assert model.space.grid.index.tolist() == list(range(1, 8))
    assert "1 constant image location of the reference: 'vertex_0'" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_label_in_any_encoding(tmp_path, encoding):
    text = "#!ascii label, from subject Müller\n2\n1 0 0 0 0\n3 0 0 0 0\n"
    (mask := tmp_path / "lh.cortex.LABEL").write_text(text, encoding)
    cohort = normfield.read(visits(tmp_path, ".mgh"), images="lh", mask=mask)
    np.testing.assert_array_equal(cohort.values, DATA[:, [1, 3]])
