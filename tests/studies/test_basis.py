import pandas as pd
import pytest
import yaml

from normfield._errors import InputError
from normfield.studies._contract import Seeds
from normfield.studies.basis._methods import METHODS
from normfield.studies.basis._simulate import simulate
from tests.conftest import ROOT

SECTION = yaml.safe_load((ROOT / "config.yaml").read_text())["basis"]
DESIGN = SECTION["design"] | {"voxel_size": 5, "reference": 20}
SMALL = {"order": 8, "radii": [15], "warmup": 10, "draws": 10, "folds": 2, "shuffle": False}
SEEDS = Seeds(1, "small", 0)


def rows(name, **changes):
    settings = SECTION["settings"] | SECTION["methods"][name] | SMALL | changes
    method = METHODS[settings.get("uses", name)]
    return pd.DataFrame(method(simulate(DESIGN, SEEDS), settings, SEEDS.stream(name)))


@pytest.mark.parametrize("name", ["ica", "bands", "icp_forward", "networks", "voxels_ard"])
def test_methods_beyond_the_tiny_workflow_give_unique_finite_rows(name):
    found = rows(name)
    assert not found.duplicated(["table", "metric", "keys"]).any()
    assert found["value"].notna().all()
    assert found.query("table == 'contrasts'")["value"].iloc[0] > 0.75


def test_a_small_class_and_an_unknown_group_are_named():
    with pytest.raises(InputError, match="'rs_vs_pagf' has 10 subjects"):
        rows("voxels", folds=11)
    with pytest.raises(InputError, match=r"'hcc' is not in basis\.design\.groups"):
        simulate(DESIGN | {"healthy": "hcc"}, SEEDS)
