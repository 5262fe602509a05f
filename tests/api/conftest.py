import pytest

import normfield
from tests.api import cohorts


@pytest.fixture(scope="session")
def reading(tmp_path_factory):
    return cohorts.READING | cohorts.write_space(tmp_path_factory.mktemp("space"))


@pytest.fixture(scope="session")
def model(reading):
    """A quick model with sites, fitted on the controls of ``cohorts.table()``."""
    return normfield.fit(
        cohorts.table(),
        **cohorts.choices("spatial"),
        reference="group=control",
        site="scanner",
        **reading,
    )
