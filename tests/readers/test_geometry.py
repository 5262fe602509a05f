import numpy as np
import pandas as pd
import pytest

from normfield._errors import InputError
from tests.readers.tables import REGIONS, noted, reading, saved, wide

NAMES = ["p1", "p2", "p3", "p10"]
DATA = wide().rename(columns=dict(zip(REGIONS, NAMES, strict=True)))
WEIGHTS = np.array([[0, 1, 0.5, 0], [1, 0, 0, 0], [0.5, 0, 0, 0], [0, 0, 0, 0]])


def with_file(folder, option, text, data=DATA):
    (folder / "file.csv").write_text(text)
    return reading(data, **{option: str(folder / "file.csv")})


def matrix(values, order=NAMES):
    return pd.DataFrame(values, NAMES, NAMES).loc[order].to_csv()


@pytest.mark.parametrize(
    "text",
    [
        "a,b,weight\np1,p2,1\np1,p3,0.5\n",
        "Weight;B;A\n0,5;P1;p3\n1;p1;p2\n1;p2;p1\n0;p2;p10\n1;p2;p2\n",
        matrix(WEIGHTS),
        matrix(WEIGHTS + np.eye(4), order=NAMES[::-1]),
        matrix(np.triu(WEIGHTS)),
    ],
)
def test_edge_lists_and_matrices_give_one_graph(tmp_path, text):
    found = with_file(tmp_path, "graph", text)
    np.testing.assert_array_equal(found.cohort.space.adjacency(), WEIGHTS)
    assert dict(found.facts)["graph"] == "2 edges, 2 components"
    assert noted(found, "no neighbour", "'p10'")


def test_a_graph_replaces_the_atlas_edges_and_may_cover_more(tmp_path):
    text = "a,b\nlh_cuneus,rh_lingual\nlh_cuneus,lh_insula\n"
    space = with_file(tmp_path, "graph", text, wide()).cohort.space
    assert (space.edges.tolist(), space.weights, space.atlas) == ([[0, 3]], None, "dk")


def test_a_graph_names_the_regions_and_survives_the_loss_of_one(tmp_path):
    data = wide().rename(columns=dict(zip(REGIONS, "pqrs", strict=True))).assign(p=1.0)
    space = with_file(tmp_path, "graph", "a,b\np,q\nq,r\nr,s\n", data).cohort.space
    assert (space.names, space.edges.tolist()) == (("q", "r", "s"), [[0, 1], [1, 2]])


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("graph", "a,b\np1,p22\n", "'p22'.*Did you mean 'p2'"),
        ("graph", "a,b,weight\np1,p2,-1\n", "line 2.*weight of 0 or more"),
        ("graph", "a,b,weight\np1,p2,1\np2,p1,2\n", "two weights"),
        ("graph", "p1,p2\np2,p3\n", "header a,b"),
        ("graph", matrix(WEIGHTS + np.eye(4, k=3)), "not symmetric"),
        ("coords", "region,x\np1,1\np2,2\np3,3\n", "no coordinates for 'p10'"),
        ("coords", "x,y\n1,1\n2,2\n3,3\n4,4\n", "column 'region'"),
        ("coords", "region,x\np1,1\np2,2\np3,3\np10,4\np1,5\n", "'p1' two positions"),
        ("coords", "region,lat\np1,1\n", "region,x"),
    ],
)
def test_faults_are_named(tmp_path, option, text, message):
    with pytest.raises(InputError, match=message):
        with_file(tmp_path, option, text)


@pytest.mark.parametrize("labels", [{"region": NAMES}, {"LocID": [1, 2, 3, 10], "Cluster": 1}])
def test_coordinates_are_matched_by_name_or_number(tmp_path, labels):
    points = pd.DataFrame({"Y": [5, 6, 7, 8], "X": [-1.5, 0, 1, 2], **labels})
    coords = reading(DATA, coords=saved(tmp_path, points[::-1])).cohort.space.coords
    np.testing.assert_array_equal(coords, points[["X", "Y"]])
