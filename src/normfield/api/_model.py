"""A fitted model, with all that it needs to read and score new files."""

import hashlib
import os
from copy import deepcopy
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from normfield._errors import InputError
from normfield._process import one_blas_thread
from normfield.api import _modelfile
from normfield.api._data import recipe_of
from normfield.api._output import check_target
from normfield.api._reference import Reference
from normfield.cohort import Cohort
from normfield.models._contract import Fitted, Request
from normfield.models._registry import PACKAGES, module
from normfield.readers._recipe import Recipe
from normfield.space import Space


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A fitted model, as ``fit``, ``adapt`` and ``load`` return it. It holds no subject's data."""

    _fitted: Fitted
    _request: Request
    _options: dict[str, Any]
    _space: Space
    _recipe: Recipe
    _reference: Reference
    _columns: tuple[str, ...]  # the covariates that scoring needs
    _profile: dict[str, Any]  # the ranges of the fitted data
    _facts: tuple[tuple[str, str], ...]  # the size of the fitted data
    _fingerprint: str  # one digest of all the fitted values, to recognise them at scoring

    @property
    def name(self) -> str:
        """The name given to ``--model``."""
        return self._request.model

    @property
    def formula(self) -> str | None:
        """The covariates of the mean; None if the model's own default stands."""
        return self._request.formula

    @property
    def space(self) -> Space:
        """The fitted locations."""
        return self._space

    def summary(self) -> pd.DataFrame:
        """The parameters, in the columns ``parameter, mean, sd, q025, q975``."""
        return self._fitted.summary()

    def diagnostics(self) -> dict[str, Any]:
        """How the fit went: ``engine``, ``converged``, ``notes``, and the engine's numbers."""
        return deepcopy(self._fitted.diagnostics())

    def tables(self) -> dict[str, pd.DataFrame]:
        """Further tables about the model, by name, as ``normfield summary --table`` prints."""
        return self._fitted.tables()

    def save(self, path: str | os.PathLike) -> None:
        """Write the model file. An earlier model file is replaced, and any other file refused."""
        check_target(path, (), _modelfile.is_model_file)
        self._write(Path(path))

    def _write(self, path: Path) -> None:
        request = self._request
        header = {
            "model": request.model,
            "formula": request.formula,
            "inference": request.inference,
            "standardize": request.standardize,
            "seed": request.seed,
            "options": self._options,
            "recipe": asdict(self._recipe),
            "reference": self._reference.values,
            "columns": self._columns,
            "profile": self._profile,
            "facts": self._facts,
            "fingerprint": self._fingerprint,
            "diagnostics": self._fitted.diagnostics(),
        }
        _modelfile.write(path, header, self._space, self._fitted.to_groups())

    def __repr__(self) -> str:
        facts = ", ".join(f"{value} {label}" for label, value in self._facts)
        formula = f" ({self.formula})" if self.formula else ""
        return f"<Model '{self.name}'{formula}, fitted on {facts}>"


@one_blas_thread()
def load(path: str | os.PathLike) -> Model:
    """Open a model file.

    Raises:
        InputError: If the file is missing, damaged, not a model, or from a newer release.
    """
    header, space, groups = _modelfile.read(Path(path))
    if header["model"] not in PACKAGES:
        raise InputError(
            f"'{path}' holds the model '{header['model']}', which this normfield does not know. "
            "Upgrade normfield."
        )
    with _modelfile.damage_named(Path(path)):
        return Model(
            _fitted=module(header["model"], "fitted").Model.from_groups(groups),
            _request=Request(
                **{f.name: header[f.name] for f in fields(Request) if f.name in header}
            ),
            _options=header["options"],
            _space=space,
            _recipe=recipe_of(header["recipe"]),
            _reference=Reference(header["reference"]),
            _columns=tuple(header["columns"]),
            _profile=header["profile"],
            _facts=tuple((label, value) for label, value in header["facts"]),
            _fingerprint=header["fingerprint"],
        )


def as_model(model: Model | str | os.PathLike) -> Model:
    """The model itself, or the one at this path."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"The first argument must be a Model or a model file, not {type(model).__name__}."
        )
    return load(model)


def model_paths(model: Model | str | os.PathLike) -> list[Path]:
    """The model's file, if it was given as one."""
    return [] if isinstance(model, Model) else [Path(model)]


def fingerprint(cohort: Cohort) -> str:
    """A digest of all the cohort's values together; nothing of one subject follows from it."""
    values = np.nan_to_num(cohort.values.astype("<f4", order="C"), copy=False)
    return hashlib.sha256(values.data).hexdigest()[:16]
