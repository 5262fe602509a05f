"""Small cohorts from the study's own generator."""

import numpy as np
import yaml

from normfield.generators._stgp import draw_phantom
from tests.conftest import ROOT

SECTION = yaml.safe_load((ROOT / "config.yaml").read_text())["stgp"]


def design(scenario="study_1", **changes):
    own = SECTION["scenarios"][scenario]
    mean = SECTION["design"]["mean"] | own.get("mean", {})
    return SECTION["design"] | own | {"mean": mean} | changes


def phantom(scenario="study_1", seed=0, **changes):
    rng = np.random.default_rng(seed)
    return draw_phantom(design(scenario, **changes), rng, rng)
