import io

import pandas as pd
import pytest
from matplotlib.figure import Figure

from normfield.report._basis import panels
from tests.models.basis.cases import fitted, planted


@pytest.mark.parametrize("options", [{}, {"splits": 1, "classify": "group", "folds": 2}])
def test_the_section_shows_what_was_fitted(options):
    cohort, phi, _ = planted(shift=4)
    model = fitted(cohort, maps=phi, keep=5, **options)
    locations = pd.DataFrame(cohort.space.coords, columns=list("xyz"))
    tables = model.tables() | model.predict(cohort).tables
    tables["locations"] = locations.assign(region=cohort.space.names)

    shown = {panel.title: panel.content for panel in panels(tables)}

    assert ("Classification" in shown) == ("Held-out voxels" in shown) == bool(options)
    assert shown["The leading functions"]["function"][0] == model.functions[0]
    if options:
        assert shown["Classification"]["auroc"][0] == pytest.approx(model.facts["auroc"])
        assert shown["The functions that separate the classes"]["function"][0] == "map_1"
    for content in shown.values():
        if isinstance(content, Figure):
            content.savefig(io.BytesIO(), dpi=20)
