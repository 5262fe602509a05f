"""What a fit refuses, and what it warns of."""

import numpy as np

from normfield._errors import InputError, Naming, count, listing
from normfield._messages import log
from normfield.cohort import Cohort
from normfield.models import Request
from normfield.models._limits import ignored
from normfield.models.normative._data import Data, Encoding
from normfield.models.normative._graph import Graph
from normfield.models.normative._settings import Settings
from normfield.models.normative.surface import MOST_REGIONS, is_surface
from normfield.space import Space

_FEW_REPEATED = 10
_FEW_CONTROLS = 10
_OF_MARGINS = ("margins", "spread", "outliers")
_FEWEST_FOR_A_COPY = 4  # fewer rounded values may well be equal by chance


def check_request(cohort: Cohort, request: Request, settings: Settings) -> None:
    """Refuse a model that does not suit the cohort's regions, or the options."""
    regions = len(cohort.space)
    if regions > MOST_REGIONS and request.model != "extended":
        raise InputError(
            f"The model '{request.model}' takes up to {MOST_REGIONS} regions, not {regions}. "
            "For images, use --model extended, stgp or basis."
        )
    if request.model == "extended" and request.inference == "nuts" and regions > MOST_REGIONS:
        raise InputError(
            f"On {regions:,} locations, 'extended' is fitted by empirical Bayes and draws "
            "nothing. Drop --inference nuts."
        )
    if request.model == "regionwise":
        if request.inference == "nuts":
            raise InputError(
                "regionwise is fitted by REML and draws nothing. Drop --inference nuts."
            )
        if settings.shared:
            raise InputError(
                f"regionwise shares nothing between regions. Put '{settings.shared}' in --formula."
            )
    elif regions < 2 and request.model != "independent":
        raise InputError(
            f"The model '{request.model}' needs two regions or more. Use --model regionwise."
        )
    if request.model == "spatial" and cohort.space.edges is None:
        raise InputError(
            "The model 'spatial' needs the regions' neighbours. Give --atlas or --graph."
        )


def check_rho(settings: Settings, space: Space) -> None:
    """Refuse a fixed rho at which the graph's autoregression is not proper."""
    if settings.rho is None or not (graph := Graph.of(space)).values.any():
        return
    if not graph.least_rho < settings.rho < 1:
        raise InputError(
            f"On this graph rho must lie between {graph.least_rho:.3f} and 1, "
            f"not at {settings.rho}."
        )


def check_data(data: Data, encoding: Encoding, cohort: Cohort) -> None:
    """Refuse a reference that is too small, in all or in some region."""
    needed = len(encoding.design.names) + 2
    subjects = np.add.reduceat(~np.isnan(data.y), data.starts, dtype=bool).sum(axis=0)
    if len(data.counts) < 3:
        raise InputError(
            f"A normative model needs at least 3 reference subjects; there are {len(data.counts)}."
        )
    if (scarce := ((~np.isnan(data.y)).sum(axis=0) < needed) | (subjects < 3)).any():
        raise InputError(
            f"The regions {listing(np.array(cohort.space.names)[scarce])} are measured in fewer "
            f"than {needed} reference visits or 3 subjects. Leave them out with --regions."
        )
    _check_gaps(data, encoding, cohort)


def _check_gaps(data: Data, encoding: Encoding, cohort: Cohort) -> None:
    """Each region's own observed visits must determine its coefficients."""
    x, missing = data.x[:, : len(encoding.design.names)], np.isnan(data.y)
    whole = x.T @ x
    for region in np.flatnonzero(missing.any(axis=0)):
        unseen = x[missing[:, region]]
        if np.linalg.eigvalsh(whole - unseen.T @ unseen)[0] < 1e-9 * len(x):
            raise InputError(
                f"The region '{cohort.space.names[region]}' is missing in all the visits that show "
                f"some effect in '{encoding.design.formula}', such as one level of a category. "
                "Leave it out with --regions, or simplify the formula."
            )


def without_copies(cohort: Cohort) -> tuple[Cohort, list[str]]:
    """Drop visits that repeat the subject's last one in every region: they would show no noise."""
    before, after = cohort.values[:-1], cohort.values[1:]
    if not (before == after).any():
        return cohort, []
    same = ((before == after) | (np.isnan(before) & np.isnan(after))).all(axis=1)
    copy = np.append(False, same & (np.isfinite(after).sum(axis=1) >= _FEWEST_FOR_A_COPY))
    if not (copy := copy & (cohort.visit > 1)).any():
        return cohort, []
    what = (
        f"{copy.sum()} visits repeat the subject's previous measurements exactly, so the fit used "
        "only the first of each"
    )
    return cohort.take(~copy), [Naming.of(what, listing(np.unique(cohort.subject[copy])), ".")]


def cautions(model: str, space: Space, data: Data, settings: Settings) -> list[str]:
    """Sentences on what the reference cannot support."""
    notes, repeated = [], int((data.counts > 1).sum())
    if not repeated and model != "independent":
        notes.append(
            "No fitted subject has a second visit, so the data cannot separate lasting differences "
            "(sigma_b, tau_u) from noise (sigma). z_population holds; maps rest on the model's "
            "assumptions, and forecasts and z_change are left empty."
        )
    elif 0 < repeated < min(_FEW_REPEATED, len(data.counts)):
        notes.append(
            f"Only {repeated} fitted subjects have a second visit, and z_change rests on them."
        )
    smoothed = model == "spatial" or (model == "extended" and not is_surface(space))
    if smoothed and not Graph.of(space).values.any():
        notes.append(
            "No two regions are neighbours, so the map is not smoothed. Give --atlas or --graph."
        )
    wide = model not in ("regionwise", "extended") and (np.abs(data.y) > 10 * settings.scale).any()
    if wide and (largest := np.nanstd(data.y, axis=0).max()) > 10 * settings.scale:
        notes.append(
            f"The measurements have SDs up to {largest:.3g}, far beyond the priors. Drop "
            "--no-standardize, or raise the options scale and coefficient_sd."
        )
    return notes + ignored(settings, _OF_MARGINS, model != "extended", "only 'extended' takes")


def controls_of_new_sites(encoding: Encoding, controls: Cohort) -> tuple[Cohort, list[str]]:
    """The visits at sites that the model does not know, and notes on how many they are."""
    new, sites, notes = encoding.unseen_sites(controls), np.asarray(controls.site), []
    if not new:
        raise InputError(
            f"The model already knows the site {listing(np.unique(sites))}. "
            "Score it as it is, or give controls of a new site."
        )
    if unused := int((~np.isin(sites, new)).sum()):
        notes.append(f"{unused} visits at sites that the model already knew were not used.")
    for site in new:
        subjects = len(np.unique(controls.subject[sites == site]))
        log.info(
            f"The site '{site}' has {count(subjects, 'control')}. That fixes each region's offset "
            f"to about {subjects**-0.5:.2f} SD, an error that all of its people share. Their "
            "intervals are widened for it."
        )
        if subjects < _FEW_CONTROLS:
            notes.append(
                f"The site '{site}' was learnt from only {subjects} subjects, so its intervals "
                "are wide. About 20 are advised."
            )
    return controls.take(np.isin(sites, new)), notes
