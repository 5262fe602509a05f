import pytest

from tests.workflow.project import Project


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    project = Project.create(tmp_path_factory.mktemp("original"))
    project.output = project.run("toy", "-c1")
    return project


@pytest.fixture
def project(original, tmp_path):
    """The toy study after one whole run, moved to a folder whose name needs quoting."""
    return original.copy(tmp_path / "a user's $folder")
