"""A fitted model with all that it needs to read and score new files, and its way to disk."""

import hashlib
import os
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from normfield._errors import InputError
from normfield._messages import log
from normfield.cohort import Cohort
from normfield.inputs import Reference, recipe_of
from normfield.models import PACKAGES, Fitted, Request, package
from normfield.output import _modelfile
from normfield.readers import Recipe
from normfield.space import Space


@dataclass(frozen=True, eq=False, repr=False)
class SavedModel:
    """All that a model file holds. It holds no subject's data."""

    fitted: Fitted
    request: Request
    options: dict[str, Any]
    space: Space
    recipe: Recipe
    reference: Reference
    columns: tuple[str, ...]  # the covariates that scoring needs
    profile: dict[str, Any]  # the ranges of the fitted data
    facts: tuple[tuple[str, str], ...]  # the size of the fitted data
    fingerprint: str  # one digest of all the fitted values, to recognise them at scoring

    @property
    def name(self) -> str:
        """The name given to ``--model``."""
        return self.request.model

    def write(self, path: Path) -> None:
        """Write the model file, whole or not at all."""
        request, fitted = self.request, self.fitted.anonymous()
        header = {
            "model": request.model,
            "formula": request.formula,
            "inference": request.inference,
            "standardize": request.standardize,
            "seed": request.seed,
            "options": self.options,
            "recipe": asdict(self.recipe),
            **self.reference.to_header(),
            "columns": self.columns,
            "profile": self.profile,
            "facts": self.facts,
            "fingerprint": self.fingerprint,
            "diagnostics": fitted.diagnostics(),
        }
        _modelfile.write(path, header, self.space, fitted.to_groups())


def read_model(path: str | os.PathLike) -> SavedModel:
    """The model in a file; InputError if it is missing, damaged, or from a newer release."""
    header, space, groups = _modelfile.read(Path(path))
    if header["model"] not in PACKAGES:
        raise InputError(
            f"'{path}' holds the model '{header['model']}', which this normfield does not know. "
            "Upgrade normfield."
        )
    if header["model"] == "extended" and "margins" not in groups:
        log.warning(
            f"'{path}' was fitted by normfield 0.1, and scores as it did then. That version's "
            "z-scores could be far too small, so fit the model again if you can."
        )
    with _modelfile.damage_named(Path(path)):
        return SavedModel(
            fitted=package(header["model"]).from_groups(groups),
            request=Request(
                **{f.name: header[f.name] for f in fields(Request) if f.name in header}
            ),
            options=header["options"],
            space=space,
            recipe=recipe_of(header["recipe"]),
            reference=Reference.from_header(header),
            columns=tuple(header["columns"]),
            profile=header["profile"],
            facts=tuple((label, value) for label, value in header["facts"]),
            fingerprint=header["fingerprint"],
        )


def fingerprint(cohort: Cohort) -> str:
    """A digest of all the cohort's values together; nothing of one subject follows from it."""
    values = np.nan_to_num(cohort.values.astype("<f4", order="C"), copy=False)
    return hashlib.sha256(values.data).hexdigest()[:16]
