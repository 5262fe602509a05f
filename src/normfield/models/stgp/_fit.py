"""The three stages in turn."""

from dataclasses import replace

import numpy as np

from normfield._errors import InputError, listing
from normfield.cohort import Cohort
from normfield.models._contract import Request
from normfield.models.stgp._fit_global import GlobalFit, fit_global, forecast_scale
from normfield.models.stgp._fit_local import LocalFit, fit_local
from normfield.models.stgp._fitted import Model
from normfield.models.stgp._mean import MeanBasis
from normfield.models.stgp._settings import Settings
from normfield.models.stgp._visits import Visits

_FEWEST = 4  # Subjects with repeated visits, subjects at a location, and locations.


def fit(cohort: Cohort, request: Request, settings: Settings) -> Model:
    """Estimate the mean, the principal components and the partition covariance."""
    _check(cohort, request)
    rng = np.random.default_rng(request.seed)
    elapsed = _staggered(cohort) if settings.clock == "auto" else settings.clock == "elapsed"
    visits = Visits.of(cohort, elapsed)
    modelled = _varying(cohort, visits)
    space = cohort.space if modelled.all() else cohort.space.take(np.flatnonzero(modelled))
    assert space.coords is not None
    if len(space) < _FEWEST or not np.ptp(space.coords, axis=0).any():
        raise InputError(
            f"The model 'stgp' needs at least {_FEWEST} locations whose values vary and whose "
            "coordinates differ. Check --regions, --mask and --coords."
        )
    y = np.compress(modelled, cohort.values, axis=1).astype(float, copy=False)
    scale = np.nanstd(y, axis=0) if request.standardize else np.ones(len(space))
    y /= scale
    basis = MeanBasis.learn(cohort, request.formula, settings.smooth, settings.knots)
    X, show = basis.matrix(cohort), request.progress
    first = fit_global(y, X, basis.curved, space.coords, visits, settings, rng, show)
    third = fit_local(first.residual, space, visits, settings, rng, show)
    left_out = [cohort.space.names[d] for d in np.flatnonzero(~modelled)]
    return Model(
        names=cohort.space.names,
        modelled=modelled,
        elapsed=elapsed,
        basis=basis,
        coefficients=first.coefficients * scale,
        components=replace(first.components, functions=first.components.functions * scale[:, None]),
        local=replace(third.local, sd=third.local.sd * scale),
        forecast_scale=forecast_scale(y, X, visits, first, third.local),
        eigenvalues=first.eigenvalues,
        theta_error=np.array([estimate.error for estimate in third.estimates]),
        search=third.search,
        account={
            "engine": "reml",
            "converged": all(estimate.converged for estimate in third.estimates),
            "notes": _notes(first, third, left_out, settings),
            "subjects": len(visits.counts),
            "components": len(first.components.variances),
            "clusters": len(third.estimates),
            "covariance": settings.covariance,
            "clock": "elapsed" if elapsed else "absolute",
            "typical_gap": float(np.median(visits.gaps)),
            **first.facts,
        },
    )


def _check(cohort: Cohort, request: Request) -> None:
    if request.inference != "auto":
        raise InputError("The model 'stgp' is fitted by REML, not by sampling. Drop --inference.")
    if cohort.space.coords is None or not np.isfinite(cohort.space.coords).all():
        raise InputError(
            "The model 'stgp' needs every location's coordinates. Give --coords: a table of "
            "region,x[,y[,z]], or the .surf.gii mesh of GIFTI images."
        )
    repeated = np.count_nonzero(cohort.elapsed[cohort.last_rows] > 0)
    if repeated < _FEWEST:
        raise InputError(
            f"The model 'stgp' learns change from at least {_FEWEST} subjects seen at two or more "
            f"times, but there are {repeated}. Check --subject and --time, or use --model basis "
            "for images with one visit each."
        )


def _staggered(cohort: Cohort) -> bool:
    """Whether those who return are typically followed for under half the cohort's time range."""
    spans = cohort.elapsed[cohort.last_rows]
    return bool(np.median(spans[spans > 0]) < np.ptp(cohort.time) / 2)


def _varying(cohort: Cohort, visits: Visits) -> np.ndarray:
    """(locations,) Where enough subjects have values, and these differ."""
    subjects = (visits.sums(~np.isnan(cohort.values)) > 0).sum(axis=0)
    return (subjects >= _FEWEST) & (np.fmax.reduce(cohort.values) > np.fmin.reduce(cohort.values))


def _notes(first: GlobalFit, third: LocalFit, left_out: list[str], settings: Settings) -> list[str]:
    notes = settings.unused()
    kept, found = len(first.components.variances), len(third.estimates)
    if left_out:
        notes.append(
            f"These locations are constant or have values from fewer than {_FEWEST} subjects, so "
            f"they get no scores: {listing(left_out)}."
        )
    if settings.components is not None and kept < settings.components:
        notes.append(
            f"The cohort supports {kept} of the {settings.components} components asked for."
        )
    if settings.clusters is not None and third.local.theta.size and found < settings.clusters:
        notes.append(f"Only {found} of the {settings.clusters} clusters asked for hold locations.")
    if stuck := [k + 1 for k, estimate in enumerate(third.estimates) if not estimate.converged]:
        notes.append(f"REML ran out of iterations in clusters {listing(stuck)}.")
    return notes
