"""Regions' names as a clinician would say them."""

import csv
from collections import Counter
from collections.abc import Iterable
from functools import cache

from normfield.atlas._names import identify
from normfield.atlas._outlines import shipped

_SIDES = {"lh": "left", "rh": "right"}
_MEASURES = {
    "thicknessstd": "thickness SD",
    "meancurv": "mean curvature",
    "gauscurv": "Gaussian curvature",
    "foldind": "folding index",
    "curvind": "curvature index",
}


@cache
def _labels() -> dict[str, str]:
    rows = csv.DictReader(shipped("labels.csv").splitlines())
    return {row["structure"]: row["label"] for row in rows}


def plain_names(columns: Iterable[str]) -> list[str]:
    """A name for each column: ``lh_superiorfrontal_thickness`` is ``Left superior frontal``.

    The measure is added where the cortex, or the subcortex, has several. A column keeps its own
    name if it is of no shipped atlas, or if two columns would otherwise be called the same.
    """
    columns = [str(column) for column in columns]
    regions = [identify(column) for column in columns]
    kinds = {(region.atlas == "aseg", region.measure) for region in regions if region}
    measures = Counter(is_subcortical for is_subcortical, _ in kinds)
    names = []
    for column, region in zip(columns, regions, strict=True):
        if region is None or region.structure not in _labels():
            names.append(column)
            continue
        measure = (measures[region.atlas == "aseg"] > 1 and region.measure) or ""
        words = _SIDES.get(region.hemisphere), _labels()[region.structure]
        name = " ".join(filter(None, [*words, _MEASURES.get(measure, measure)]))
        names.append(name[0].upper() + name[1:])
    uses = Counter(names)
    return [name if uses[name] == 1 else own for name, own in zip(names, columns, strict=True)]
