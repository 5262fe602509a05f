from dataclasses import replace
from io import BytesIO

import numpy as np
import pandas as pd
import pytest

from normfield.models._contract import Request
from normfield.models.stgp._fit import fit
from normfield.models.stgp._settings import Settings
from normfield.output._tables import score_tables
from normfield.report._stgp import panels
from tests.models.stgp.phantoms import phantom


def section(cohort, settings, coords):
    cohort = replace(cohort, space=replace(cohort.space, coords=coords))
    model = fit(cohort, Request("stgp"), settings)
    locations = pd.DataFrame(dict(zip("xyz", coords.T, strict=False), region=cohort.space.names))
    tables = model.tables() | score_tables(cohort, model.predict(cohort)) | {"locations": locations}
    return {panel.title: panel for panel in panels(tables)}, tables["scores"]


@pytest.fixture(scope="module")
def cohort():
    return phantom(shape=[4, 4, 4], subjects=12).cohort


def test_a_volume_s_section_states_the_forecast_error(cohort):
    sections, scores = section(cohort, Settings(components=2, folds=2), cohort.space.coords)
    assert "keeps the first 2" in sections["Principal components"].caption
    assert sections["Local covariance by cluster"].content["locations"].sum() == 64
    rmse = np.sqrt(((scores["observed"] - scores["forecast"]) ** 2).mean())
    assert f"{rmse:.3g} for the forecast" in sections["Forecast error"].caption
    assert "Number of clusters" in sections
    sections["Ways in which subjects differ"].content.savefig(BytesIO(), format="png")


def test_a_tract_is_drawn_as_curves_and_absent_stages_are_left_out(cohort):
    settings = Settings(components=0, covariance="independent")
    sections, _ = section(cohort, settings, np.arange(64.0)[::-1, None])
    assert not {"Principal components", "Number of clusters"} & set(sections)
    (line,) = sections["Forecast error"].content.axes[0].lines
    np.testing.assert_array_equal(line.get_xdata(), np.arange(64))
