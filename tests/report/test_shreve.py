import pandas as pd
import pytest

import normfield
from normfield.report._shreve import panels
from tests.models.shreve.cases import simulated


@pytest.mark.parametrize("visit_effects", [True, False])
def test_the_section_draws_the_model_and_its_scores(visit_effects):
    cohort = simulated()[1]
    options = {"chains": 1, "warmup": 10, "draws": 10, "outliers": True}
    model = normfield.fit(
        cohort, model="shreve", options=options | {"visit_effects": visit_effects}
    )
    x, y = cohort.space.coords.T
    tables = {"locations": pd.DataFrame({"region": cohort.space.names, "x": x, "y": y})}
    tables |= model._saved.fitted.tables()
    assert len(panels(tables)) == 2
    scored = normfield.score(model, cohort)
    found = {panel.title: panel for panel in panels(tables | dict(scored))}
    assert len(found["Correlation against distance"].content.axes) == 2 + visit_effects
    declining = (scored["slopes"]["q975"] < 0).mean()
    assert f"{declining:.1%} of slopes decline" in found["Declining slopes by location"].caption
    assert len(found["Profiles"].content.axes) == 4 * 4
    assert len(found["Values removed as outliers"].content) == len(scored["outliers"])
