"""One replicate: new networks, a healthy reference, and the diagnostic groups."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from normfield._errors import InputError, suggestion
from normfield.generators import Phantom, images, phantom
from normfield.studies._contract import Seeds

_REFERENCE = ""  # No group of the design can have this name.


@dataclass(frozen=True)
class Replicate:
    """Images as (subjects, voxels).

    Attributes:
        seeds: For what all methods must share: resting series, which are too large to keep,
            and the splits of voxels and of subjects.
    """

    truth: Phantom
    reference: np.ndarray
    images: np.ndarray
    group: np.ndarray
    design: Mapping[str, Any]
    seeds: Seeds


def simulate(scenario: Mapping[str, Any], seeds: Seeds) -> Replicate:
    """The reference shares the groups' networks and scanner, but no subject."""
    _check_names(scenario)
    truth = phantom(scenario, seeds.stream("networks"))
    groups = {_REFERENCE: {"subjects": scenario["reference"]}, **scenario["groups"]}
    cohort = images(truth, scenario, groups, seeds.stream("images"))
    group = cohort.covariates["group"].to_numpy(dtype=str)
    others = group != _REFERENCE
    values = cohort.values
    return Replicate(truth, values[~others], values[others], group[others], scenario, seeds)


def _check_names(design: Mapping[str, Any]) -> None:
    sides = [side for contrast in design["contrasts"].values() for side in contrast.values()]
    named = {
        "groups": [design["healthy"], *(group for side in sides for group in side)],
        "lesions": [n for group in design["groups"].values() for n in group.get("lesions", {})],
    }
    for key, names in named.items():
        for name in names:
            if name not in design[key]:
                hint = suggestion(name, design[key])
                raise InputError(f"'{name}' is not in basis.design.{key}. {hint}")
