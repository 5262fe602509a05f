"""The public ``Model``, and ``normfield.load``."""

import os
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from normfield._errors import InputError
from normfield._process import one_blas_thread
from normfield.output import SavedModel, check_target, is_model_file, read_model
from normfield.space import Space


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A fitted model, as ``fit``, ``adapt`` and ``load`` return it.

    Examples:
        >>> model = normfield.load("model.nc")
        >>> list(model.summary().columns)
        ['parameter', 'mean', 'sd', 'q025', 'q975']
        >>> model.save("copy.nc")
    """

    _saved: SavedModel

    @property
    def name(self) -> str:
        """The name given to ``--model``."""
        return self._saved.request.model

    @property
    def formula(self) -> str | None:
        """The covariates of the mean; None if the model's own default stands."""
        return self._saved.request.formula

    @property
    def space(self) -> Space:
        """The fitted locations."""
        return self._saved.space

    def summary(self) -> pd.DataFrame:
        """The parameters, in the columns ``parameter, mean, sd, q025, q975``."""
        return self._saved.fitted.summary()

    def diagnostics(self) -> dict[str, Any]:
        """How the fit went: ``engine``, ``converged``, ``notes``, and the engine's numbers."""
        return deepcopy(self._saved.fitted.diagnostics())

    def tables(self) -> dict[str, pd.DataFrame]:
        """Further tables about the model, by name, as ``normfield summary --table`` prints."""
        return self._saved.fitted.tables()

    def save(self, path: str | os.PathLike) -> None:
        """Write the model file.

        Args:
            path: Where to write it. An earlier model file is replaced, and any other file refused.
        """
        check_target(path, (), is_model_file)
        self._saved.write(Path(path))

    def __repr__(self) -> str:
        facts = ", ".join(f"{value} {label}" for label, value in self._saved.facts)
        formula = f" ({self.formula})" if self.formula else ""
        return f"<Model '{self.name}'{formula}, fitted on {facts}>"


@one_blas_thread()
def load(path: str | os.PathLike) -> Model:
    """Open a model file of this release or of any earlier one.

    Args:
        path: A file that ``fit``, ``adapt`` or ``Model.save`` wrote.

    Returns:
        The model.

    Raises:
        InputError: If the file is missing, damaged, not a model, or from a newer release.

    Examples:
        >>> normfield.load("model.nc").formula
        'age + sex'
    """
    return Model(read_model(path))


def as_model(model: Model | str | os.PathLike) -> SavedModel:
    """What the model holds, or what the file at this path does."""
    if isinstance(model, Model):
        return model._saved  # noqa: SLF001 (Model keeps it from users)
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"The first argument must be a Model or a model file, not {type(model).__name__}."
        )
    with one_blas_thread():
        return read_model(model)


def model_paths(model: Model | str | os.PathLike) -> list[Path]:
    """The model's file, if it was given as one."""
    return [] if isinstance(model, Model) else [Path(model)]
