"""The design matrix of a formula, which encodes new rows as it did the fitted ones."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from normfield._design._columns import values
from normfield._design._encode import Encoder
from normfield._design._formula import parse
from normfield._errors import InputError, listing


@dataclass(frozen=True)
class Design:
    """An intercept, then each term's columns, standardised by ``centre`` and ``scale``."""

    formula: str
    terms: tuple[tuple[Encoder, ...], ...]
    centre: tuple[float, ...]
    scale: tuple[float, ...]

    @classmethod
    def learn(cls, formula: str, frame: pd.DataFrame) -> "Design":
        """Learn levels, knots and scales from ``frame``; refuse collinear covariates."""
        parsed = parse(formula, tuple(map(str, frame.columns)))
        if absent := [f.column for term in parsed for f in term if f.column not in frame]:
            raise InputError(f"The formula uses {listing(absent)}, but there are no covariates.")
        columns = {
            name: values(frame, name) for name in dict.fromkeys(f.column for t in parsed for f in t)
        }
        margins = {frozenset(), *map(frozenset, parsed)}
        terms = tuple(
            tuple(
                Encoder.learn(f, columns[f.column], contrasts=frozenset(term) - {f} in margins)
                for f in term
            )
            for term in parsed
        )
        raw = _raw(terms, columns, len(frame))
        centre, scale = raw.mean(axis=0), raw.std(axis=0)
        scale[scale == 0] = 1.0
        design = cls(formula, terms, tuple(centre.tolist()), tuple(scale.tolist()))
        _require_full_rank((raw - centre) / scale, design)
        return design

    @classmethod
    def of_powers(cls, powers: Sequence[tuple[str, int]]) -> "Design":
        """Raw powers of numeric columns, not standardised."""
        terms = tuple((Encoder(column, "I", power),) for column, power in powers)
        formula = " + ".join(f"I({column}**{power})" for column, power in powers)
        return cls(formula, terms, (0.0,) * len(terms), (1.0,) * len(terms))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The matrix's column names."""
        crossed = (product(*(encoder.names for encoder in term)) for term in self.terms)
        return ("Intercept", *(":".join(parts) for term in crossed for parts in term))

    @property
    def columns(self) -> tuple[str, ...]:
        """The covariates that the formula uses."""
        return tuple(dict.fromkeys(encoder.column for term in self.terms for encoder in term))

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The fitted levels of each categorical covariate."""
        encoders = (encoder for term in self.terms for encoder in term if encoder.kind == "C")
        return {encoder.column: encoder.baseline + encoder.levels for encoder in encoders}

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """(rows, len(names)) The design matrix."""
        columns = {name: values(frame, name) for name in self.columns}
        standard = (_raw(self.terms, columns, len(frame)) - self.centre) / self.scale
        return np.column_stack([np.ones(len(frame)), standard])

    def to_json(self) -> str:
        """All that ``from_json`` needs. It holds numbers and names, and nothing to evaluate."""
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Design":
        """The inverse of ``to_json``."""
        stored = json.loads(text)
        terms = tuple(tuple(map(_encoder, term)) for term in stored["terms"])
        return cls(stored["formula"], terms, tuple(stored["centre"]), tuple(stored["scale"]))


def _encoder(stored: dict[str, Any]) -> Encoder:
    lists = (tuple(stored.get(name, ())) for name in ("baseline", "levels", "knots", "heights"))
    return Encoder(stored["column"], stored["kind"], stored["order"], *lists)


def _raw(
    terms: tuple[tuple[Encoder, ...], ...], columns: dict[str, np.ndarray], rows: int
) -> np.ndarray:
    blocks = [np.empty((rows, 0))]
    for first, *others in terms:
        block = first.encode(columns[first.column])
        for encoder in others:
            block = (block[:, :, None] * encoder.encode(columns[encoder.column])[:, None]).reshape(
                len(block), -1
            )
        blocks.append(block)
    return np.hstack(blocks)


def _require_full_rank(standard: np.ndarray, design: Design) -> None:
    rows, width = standard.shape
    if rows <= width + 1:
        raise InputError(
            f"The formula '{design.formula}' has {width + 1} coefficients, but there are only "
            f"{rows} visits to fit. Use fewer terms or more subjects."
        )
    variances, vectors = np.linalg.eigh(standard.T @ standard / rows)
    tied = (np.abs(vectors[:, variances < 1e-9]) > 1e-3).any(axis=1)
    if tied.any():
        names = np.array(design.names[1:])[tied]
        raise InputError(
            f"The covariates {listing(names, most=8)} are collinear: one is constant or follows "
            "from the others. Remove one from the formula."
        )
