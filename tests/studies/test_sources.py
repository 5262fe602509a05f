import subprocess
import sys

import pytest

from normfield.studies._config import load_config
from normfield.studies._sources import PACKAGE, method_names, sources
from tests.conftest import ROOT

STUDIES = load_config([ROOT / "config.yaml"], {}, ROOT / "workflow" / "schemas")[1]


def names(study, stage):
    return {path.relative_to(PACKAGE).as_posix() for path in sources(study, stage)}


@pytest.mark.parametrize("study", STUDIES)
def test_models_reach_the_fits_and_figures_do_not(study):
    assert any(name.startswith("models/") for name in names(study, "fit"))
    assert "models/_registry.py" not in names(study, "fit")  # whose imports cannot be followed
    assert not any(name.startswith("report/") for name in names(study, "fit"))
    assert not any(name.startswith("models/") for name in names(study, "draw"))


def test_imports_inside_functions_and_data_files_count():
    assert "models/normative/_density.py" in names("normative", "fit")
    assert "report/studies/korley-2026-printed.csv" in names("published", "draw")
    assert method_names("published") == ["independent", "longitudinal", "spatial"]


def test_all_that_python_imports_is_found_and_jax_is_not_among_it():
    code = (
        "import sys, normfield.studies._batch, normfield.studies.published._methods;"
        "print(*(getattr(m, '__file__', None) for m in list(sys.modules.values())), sep='\\n')"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    own = {f for f in loaded if f.startswith(str(PACKAGE)) and not f.endswith("__init__.py")}
    assert len(own) > 10
    assert own <= set(map(str, sources("published", "fit")))
    assert not any("/jax/" in file for file in loaded)
