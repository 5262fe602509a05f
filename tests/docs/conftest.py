import logging
import shutil
import sys

import matplotlib.pyplot as plt
import pytest

from normfield.report.page import _html
from tests.docs import files


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """A folder to follow examples in. A report's figures are built, but not painted."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_html, "_image", lambda figure: {"png": "", "width": 1})
    monkeypatch.setattr(logging.root, "handlers", list(logging.root.handlers))
    monkeypatch.setattr(sys, "path", list(sys.path))
    plt.switch_backend("agg")
    level = logging.getLogger("normfield").level
    yield tmp_path
    logging.getLogger("normfield").setLevel(level)
    plt.close("all")
    for file in tmp_path.glob("*.py"):
        sys.modules.pop(file.stem, None)


@pytest.fixture(scope="session")
def stand_ins(tmp_path_factory):
    files.write(folder := tmp_path_factory.mktemp("examples"))
    return folder


@pytest.fixture
def folder(stand_ins, empty_folder):
    """The same, with the files that the examples take as given."""
    return shutil.copytree(stand_ins, empty_folder, dirs_exist_ok=True)
