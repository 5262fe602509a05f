import os
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("NORMFIELD_DATA", ROOT.parent / "shared" / "data")).resolve()

# The matrices here are small, and test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("realdata") and not DATA.is_dir():
        stop = pytest.fail if os.environ.get("NORMFIELD_REQUIRE_DATA") else pytest.skip
        stop(f"no real data at {DATA}; set NORMFIELD_DATA")


@pytest.fixture(scope="session")
def data():
    """The real data folder, for tests marked ``realdata``."""
    return DATA
