"""Bayesian normative models for repeated, spatially structured measurements."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from normfield._errors import InputError
    from normfield.api import (
        Model,
        adapt,
        curves,
        fit,
        load,
        plot_centiles,
        plot_map,
        read,
        score,
        simulate,
        validate,
        write_report,
    )
    from normfield.cohort import Cohort
    from normfield.prediction import Prediction
    from normfield.space import Space
    from normfield.studies import snakefile

__all__ = [
    "Cohort",
    "InputError",
    "Model",
    "Prediction",
    "Space",
    "adapt",
    "curves",
    "fit",
    "load",
    "plot_centiles",
    "plot_map",
    "read",
    "score",
    "simulate",
    "snakefile",
    "validate",
    "write_report",
]

# Names load on first use, so that `normfield --help` and workflow jobs start quickly. None may
# be the name of a subpackage (`report`), which Python would bind over it on import.
_HOMES = {
    "Cohort": "cohort",
    "InputError": "_errors",
    "Model": "api",
    "Prediction": "prediction",
    "Space": "space",
    "adapt": "api",
    "curves": "api",
    "fit": "api",
    "load": "api",
    "plot_centiles": "api",
    "plot_map": "api",
    "read": "api",
    "score": "api",
    "simulate": "api",
    "snakefile": "studies",
    "validate": "api",
    "write_report": "api",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
