import pkgutil
import subprocess
import sys

import pytest

import normfield


def test_every_export_resolves_and_is_documented():
    for name in normfield.__all__:
        assert getattr(normfield, name).__name__ == name
        assert getattr(normfield, name).__doc__
    assert set(dir(normfield)) == {*normfield.__all__, "__version__"}
    with pytest.raises(AttributeError, match="nothing"):
        _ = normfield.nothing


def test_no_export_can_be_shadowed_by_a_submodule():
    submodules = {module.name for module in pkgutil.iter_modules(normfield.__path__)}
    assert "report" in submodules
    assert not submodules & set(normfield.__all__)


def test_the_public_members_are_those_we_promise():
    def public(cls):
        return {name for name in (*dir(cls), *cls.__dataclass_fields__) if name[0] != "_"}

    assert public(normfield.Model) == {
        *("name", "formula", "space", "summary", "diagnostics", "tables", "save")
    }


def test_help_imports_nothing_heavy():
    code = (
        "import sys\nfrom normfield.cli._main import main\n"
        "try: main(['fit', '--help'])\nexcept SystemExit: pass\n"
        "print('loaded:', *sorted({'numpy', 'pandas', 'jax', 'xarray'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--formula" in done.stdout
    assert done.stdout.splitlines()[-1] == "loaded:"
