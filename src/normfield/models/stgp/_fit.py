"""The three stages in turn."""

from dataclasses import replace

import numpy as np

from normfield._errors import InputError, listing
from normfield.cohort import Cohort
from normfield.models._contract import Request
from normfield.models.stgp._calibration import Calibration, calibrate
from normfield.models.stgp._fit_global import GlobalFit, fit_global, held_out_forecasts
from normfield.models.stgp._fit_local import LocalFit, fit_local
from normfield.models.stgp._fitted import FittedSTGP
from normfield.models.stgp._mean import MeanBasis
from normfield.models.stgp._settings import Settings
from normfield.models.stgp._visits import Visits

_FEWEST = 4  # Subjects with repeated visits, subjects at a location, and locations.


def fit(
    cohort: Cohort, request: Request, settings: Settings, cluster: np.ndarray | None = None
) -> FittedSTGP:
    """Estimate the mean, the principal components and the partition covariance.

    Args:
        cohort: The reference visits. Its space must have coordinates.
        request: The formula of the mean, the seed, and whether to standardise each location.
        settings: The options of each stage.
        cluster: (locations,) A label for each location, to use in place of the estimated clusters.

    Example:
        >>> import pandas as pd
        >>> from normfield.space import Space
        >>> rng = np.random.default_rng(0)
        >>> values = rng.normal(size=(8, 6)).repeat(2, axis=0) + rng.normal(0, 0.3, (16, 6))
        >>> subject, time = np.repeat(list("abcdefgh"), 2), np.tile([0.0, 1.0], 8)
        >>> line = Space(tuple("uvwxyz"), coords=np.arange(6.0)[:, None])
        >>> cohort = Cohort(values, subject, time, pd.DataFrame(index=range(16)), line)
        >>> fit(cohort, Request("stgp"), Settings()).predict(cohort).forecast.shape
        (16, 6)
    """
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
    global_fit = fit_global(y, X, basis.curved, space.coords, visits, settings, rng, show)
    if cluster is not None:
        cluster = np.unique(cluster[modelled], return_inverse=True)[1]
    local_fit = fit_local(global_fit.residual, space, visits, settings, rng, show, cluster)
    calibration = Calibration()
    if settings.folds > 1:
        held_out = held_out_forecasts(y, X, visits, global_fit, local_fit.local)
        calibration = calibrate(held_out, scale_only=settings.scale_only)
    left_out = [cohort.space.names[d] for d in np.flatnonzero(~modelled)]
    return FittedSTGP(
        names=cohort.space.names,
        modelled=modelled,
        elapsed=elapsed,
        basis=basis,
        coefficients=global_fit.coefficients * scale,
        components=replace(
            global_fit.components, functions=global_fit.components.functions * scale[:, None]
        ),
        local=replace(local_fit.local, sd=local_fit.local.sd * scale),
        calibration=calibration,
        eigenvalues=global_fit.eigenvalues,
        theta_error=np.array([estimate.error for estimate in local_fit.estimates]),
        search=local_fit.search,
        facts={
            "engine": "reml",
            "converged": all(estimate.converged for estimate in local_fit.estimates),
            "notes": _notes(global_fit, local_fit, left_out, settings),
            "subjects": len(visits.counts),
            "components": len(global_fit.components.variances),
            "clusters": len(local_fit.estimates),
            "covariance": settings.covariance,
            "clock": "elapsed" if elapsed else "absolute",
            "typical_gap": float(np.median(visits.gaps)),
            **global_fit.facts,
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


def _notes(
    global_fit: GlobalFit, local_fit: LocalFit, left_out: list[str], settings: Settings
) -> list[str]:
    notes = settings.unused()
    kept, clusters = len(global_fit.components.variances), len(local_fit.estimates)
    if left_out:
        notes.append(
            f"These locations are constant or have values from fewer than {_FEWEST} subjects, so "
            f"they get no scores: {listing(left_out)}."
        )
    if settings.components is not None and kept < settings.components:
        notes.append(
            f"The cohort supports {kept} of the {settings.components} components asked for."
        )
    if (
        settings.clusters is not None
        and local_fit.local.theta.size
        and clusters < settings.clusters
    ):
        notes.append(
            f"Only {clusters} of the {settings.clusters} clusters asked for hold locations."
        )
    if stuck := [k + 1 for k, estimate in enumerate(local_fit.estimates) if not estimate.converged]:
        notes.append(f"REML ran out of iterations in clusters {listing(stuck)}.")
    return notes
