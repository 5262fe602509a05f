"""Fit the default model: the margins, and then the dependence of their scores."""

from dataclasses import replace

import numpy as np
import pandas as pd

from normfield._errors import InputError, Naming, count, listing
from normfield.cohort import Cohort
from normfield.models import Request
from normfield.models.normative._data import Data, Encoding
from normfield.models.normative._settings import Settings
from normfield.models.normative.extended._fitted import FittedExtended
from normfield.models.normative.extended._learn import learn_dependence
from normfield.models.normative.extended._state import State
from normfield.models.normative.extended._surface_learn import learn_surface
from normfield.models.normative.extended._terms import Terms, as_data
from normfield.models.normative.margins import (
    LeastSquares,
    Margins,
    MarginsFit,
    Rows,
    fit_margins,
    left_out_scores,
)
from normfield.models.normative.surface import adjacency, graph_of, is_surface

_NAMED = 100  # cells or scans in a note


def fit_extended(
    cohort: Cohort, encoding: Encoding, request: Request, settings: Settings, notes: list[str]
) -> FittedExtended:
    """Fit a reference that has passed the checks; ``notes`` are those that they raised."""
    terms = Terms.learn(cohort, encoding, settings.spread)
    rows, keep = terms.rows(cohort), settings.outliers == "keep"
    _require_noise(cohort, rows)
    # NUTS samples the CAR form, so asking for it takes an image's locations as regions.
    as_surface = is_surface(cohort.space) and request.inference != "nuts"
    space, edges = cohort.space, _neighbours(cohort, rows) if as_surface else None
    request.progress("Fitting the margins", 0, 1)
    fit = fit_margins(
        cohort.values,
        rows,
        gaussian=settings.margins == "gaussian",
        keep_gross=keep,
        shared=len(terms.shared_basis),
        one_unit=bool(encoding.shared) and not request.standardize,
        graph=None if edges is None else adjacency(edges, len(space)),
    )
    request.progress("Fitting the margins", 1, 1)
    outliers = _outliers(cohort, fit)
    notes = [*notes, *_on_outliers(outliers, kept=keep)]
    if not keep and fit.gross.mask.any():
        cohort = replace(cohort, values=np.where(fit.gross.mask, np.nan, cohort.values))
    if (empty := np.isnan(cohort.values).all(axis=1)).any():
        cohort = cohort.take(~empty)
        rows = terms.rows(cohort)
    data = _left_out(cohort, rows, fit.margins)
    dependence, draws, diagnostics = (
        learn_dependence(data, rows.sites, space, request, settings)
        if edges is None
        else learn_surface(data, rows.sites, space, edges, request, settings)
    )
    if not fit.settled:
        notes.append(
            "The search for the margins did not settle. Look for regions that are nearly constant, "
            "simplify the formula, or give --option margins=gaussian."
        )
    diagnostics |= {
        "converged": diagnostics["converged"] and fit.settled,
        "notes": diagnostics["notes"] + notes,
    }
    if request.standardize:  # by the SDs of the cells that were kept
        spread = np.nanstd(cohort.values, axis=0)
        terms = replace(terms, encoding=replace(encoding, scale=np.where(spread > 0, spread, 1)))
    return FittedExtended(State(terms, fit.margins, dependence, draws, diagnostics, outliers))


def _neighbours(cohort: Cohort, rows: Rows) -> np.ndarray:
    """(edges, 2) Those of the mesh or the grid; or else they are learnt."""
    if cohort.space.edges is not None and len(cohort.space.edges):
        return cohort.space.edges
    return graph_of(cohort.space, LeastSquares(rows).residuals(cohort.values)[cohort.first_rows])


def _left_out(cohort: Cohort, rows: Rows, margins: Margins) -> Data:
    """The reference's scores, as though each subject had been left out of the margins' fit."""
    z, doubt = np.empty(cohort.values.shape), np.zeros((len(cohort), 1))
    for own, some in margins.in_blocks(len(cohort)):
        cells = some.cells(rows)
        z[:, own] = left_out_scores(cells, some.posterior, rows, cohort.values[:, own])
        doubt += cells.doubt.sum(axis=1, keepdims=True)
    return as_data(cohort, rows.site, doubt / len(cohort.space), z)


def _require_noise(cohort: Cohort, rows: Rows) -> None:
    residuals = LeastSquares(rows, ridge=1e-7).residuals(cohort.values)
    exact = np.nanstd(residuals, axis=0) < 1e-6 * np.nanstd(cohort.values, axis=0)
    if exact.any():
        raise InputError(
            f"The measurements of {listing(np.array(cohort.space.names)[exact])} show no noise: "
            "they follow exactly from the covariates and sites. Leave them out with --regions."
        )


def _outliers(cohort: Cohort, fit: MarginsFit) -> pd.DataFrame:
    """A row for each gross cell, and one for each gross scan, with its furthest region."""
    visit, region = np.nonzero(fit.gross.mask)
    table = pd.DataFrame(
        {
            "subject": cohort.subject[visit],
            "visit": cohort.visit[visit],
            "region": np.array(cohort.space.names)[region],
            "robust_z": fit.gross_scores.round(1),
            "set_aside": np.where(fit.gross.scans[visit], "scan", "cell"),
        }
    ).dropna()
    table = table.sort_values("robust_z", key=np.abs, ascending=False, kind="stable")
    again = (table["set_aside"] == "scan") & table.duplicated(["subject", "visit"])
    return table[~again].reset_index(drop=True)


def _on_outliers(outliers: pd.DataFrame, *, kept: bool) -> list[str]:
    notes: list[str] = []
    for kind, own in outliers.groupby("set_aside"):
        named = [
            f"{row.subject}, visit {row.visit}, {row.region}, {row.robust_z:+.0f} SD"
            for row in own.itertuples()
        ]
        what = (
            f"{'Kept' if kept else 'Set aside'} {count(len(own), f'gross {kind}')} in the reference"
        )
        advice = (
            ", as asked. They set the norm too."
            if kept
            else ". Check them for mistyping or a failed scan; --option outliers=keep keeps them."
        )
        notes.append(Naming.of(what, listing(named, _NAMED), advice))
    return notes
