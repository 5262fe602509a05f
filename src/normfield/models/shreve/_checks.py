"""What this model needs of a request and a cohort."""

import numpy as np

from normfield._errors import InputError, listing
from normfield.cohort import Cohort
from normfield.models._contract import Request
from normfield.space import Space

MOST_LOCATIONS = 400


def check_request(request: Request) -> None:
    if request.has_covariates:
        raise InputError(
            "The model 'shreve' has no covariates: its lines run in time since each subject's "
            "first visit. Drop --formula, or use --model extended."
        )
    if request.inference != "auto":
        raise InputError(
            f"The model 'shreve' has one exact sampler of its own. "
            f"Drop --inference {request.inference}."
        )


def check_space(space: Space) -> np.ndarray:
    """The coordinates, if a Matérn process can live on them."""
    names = np.array(space.names)
    if not 2 <= len(space) <= MOST_LOCATIONS:
        raise InputError(
            f"The model 'shreve' takes 2 to {MOST_LOCATIONS} locations, and this cohort has "
            f"{len(space):,}. Choose them with --regions, or use --model stgp for images."
        )
    if space.coords is None:
        raise InputError(
            "The model 'shreve' needs to know where the locations are. Give --coords FILE, with "
            "the columns region,x[,y[,z]], or --atlas for region centroids."
        )
    unplaced = ~np.isfinite(space.coords).all(axis=1)
    if unplaced.any():
        raise InputError(
            f"There are no coordinates for {listing(names[unplaced])}. Give them in --coords, "
            "or leave these out with --regions."
        )
    _, place, sharing = np.unique(space.coords, axis=0, return_inverse=True, return_counts=True)
    if sharing.max() > 1:
        raise InputError(
            f"{listing(names[place.ravel() == sharing.argmax()])} have the same coordinates. "
            "Give each its own in --coords, or keep one of them with --regions."
        )
    return space.coords.astype(float)


def check_cohort(cohort: Cohort) -> None:
    measured = ~np.isnan(cohort.values).all(axis=1)
    seen = cohort.take(measured)
    followed = len(np.unique(seen.subject_index[seen.elapsed > 0]))
    if followed < 2:
        raise InputError(
            "The model 'shreve' estimates slopes, so it needs two or more subjects who are "
            f"measured at different times; this cohort has {followed}. Check --subject and "
            "--time, or use --model extended."
        )
    steps = np.diff(seen.values, axis=0)[seen.visit[1:] > 1]
    flat = (steps == 0).any(axis=0) & ~(np.abs(steps) > 0).any(axis=0)
    if flat.any():
        raise InputError(
            f"No subject's value ever changes between visits at "
            f"{listing(np.array(cohort.space.names)[flat])}, so the noise there has no size. "
            "Leave these out with --regions."
        )
