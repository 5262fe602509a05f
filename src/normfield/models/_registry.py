"""Which package serves each model name. Packages load on first use, as some import JAX.

A package's door offers three names:

- ``Settings``, a frozen dataclass whose fields are the keys of ``--option``.
  A field whose metadata has ``load="maps"`` may be given as the path of a 4-D image, and then
  arrives as a (locations, maps) array; ``load="series"`` takes several. One with
  ``covariate=True`` names a column that fitting and scoring need. ``models/_limits.py`` words the
  checks of their values.
- ``fit(cohort, request, settings) -> Fitted``.
- ``from_groups(groups) -> Fitted``, which opens what ``Fitted.to_groups`` saved.
"""

from importlib import import_module
from types import ModuleType

from normfield._errors import InputError, suggestion

PACKAGES = {
    "extended": "normative",
    "spatial": "normative",
    "longitudinal": "normative",
    "independent": "normative",
    "regionwise": "normative",
    "shreve": "shreve",
    "stgp": "stgp",
    "basis": "basis",
}
WITHOUT_FORMULA = ("shreve", "basis")
NORMATIVE = tuple(name for name, package in PACKAGES.items() if package == "normative")
"""Those that take sites, and whose mean is of age and sex by default."""


def package(model: str) -> ModuleType:
    """The door of the package that serves a model name."""
    if model not in PACKAGES:
        raise InputError(f"There is no model '{model}'. {suggestion(model, PACKAGES)}")
    return import_module(f"normfield.models.{PACKAGES[model]}")
