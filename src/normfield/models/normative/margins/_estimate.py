"""The margins' posterior: their priors, and the degrees of freedom that they take."""

import numpy as np

from normfield.models.normative.margins._likelihood import Likelihood, Parameters, Quadratic
from normfield.models.normative.margins._pooling import Level, Posterior, Prior
from normfield.models.normative.margins._rows import Rows
from normfield.models.normative.margins._search import Estimate, search, search_all

# For the location's slopes, the log spread's slopes, the skew and the tail: the prior SD of the
# common effect, and the first guess at the scale of the regions' own parts.
_COMMON_SD = np.array([10.0, 0.15, 0.1, 0.12])
_OWN_SD = np.array([0.03, 0.02, 0.1, 0.05])
_WIDEST = np.array([np.inf, np.inf, 0.5, 0.25])  # the data say ever less about a lighter tail
_INTERCEPT_SD = (10.0, 2.0)  # of the location and the log spread, which are not pooled
_FIXED = 1e-4  # the prior SD that holds a parameter in place

SITE_COMMON_SD = np.array([1.0, 0.15])  # of a site's offset and log scale
SITE_OWN_SD = np.array([0.15, 0.04])
_STANDS_ALONE = 7.0  # the number of subjects by which a site's offsets are little shrunk

_LONGEST_STEP = 1.0  # in a log spread, a skew or a tail


def first_prior(
    rows: Rows, regions: int, redundancy: np.ndarray, *, gaussian: bool, shared: int
) -> Prior:
    """Before any data. The last ``shared`` of the location's terms are equal in all regions."""
    kinds, terms = rows.kinds, rows.x.shape[1]
    common_sd, guess, learnt = _COMMON_SD[kinds], _OWN_SD[kinds], np.ones(len(kinds), dtype=bool)
    common_sd[rows.intercepts], guess[rows.intercepts] = _FIXED, _INTERCEPT_SD
    equal = np.arange(terms - shared, terms)
    guess[equal], learnt[equal], learnt[rows.intercepts] = _FIXED, False, False
    if gaussian:
        common_sd[-2:], guess[-2:], learnt[-2:] = _FIXED, _FIXED, False
    own_sd = np.where(learnt, np.where(kinds == 0, 3.0, 2 * guess), guess)  # from wide to narrow
    ones = np.ones((regions, len(kinds)))
    region = Level(
        0 * guess, common_sd, own_sd, guess, learnt, redundancy[kinds], ones, _WIDEST[kinds]
    )
    return Prior(region, site_level(regions, rows.sites, 3 * SITE_OWN_SD, redundancy[:2]))


def site_level(regions: int, sites: int, own_sd: np.ndarray, redundancy: np.ndarray) -> Level:
    """The prior of the sites' pairs, before their data."""
    weight, learnt = np.ones((regions, sites, 2)), np.ones(2, dtype=bool)
    return Level(
        np.zeros((sites, 2)), SITE_COMMON_SD, own_sd, SITE_OWN_SD, learnt, redundancy, weight
    )


def estimate(likelihood: Likelihood, prior: Prior, start: Parameters) -> Estimate:
    """All parameters, and the scales of their priors."""
    counts, terms = likelihood.counts, likelihood.rows.x.shape[1]

    def freedom(prior: Prior, posterior: Posterior) -> np.ndarray:
        of_region, of_site = _determined(prior, posterior)
        share = counts / counts.sum(axis=1, keepdims=True)
        own = of_region[:, bool(of_site.size) : terms].sum(axis=1, keepdims=True) * share
        return own + of_site if of_site.size else own

    longest = np.where(likelihood.rows.kinds == 0, np.inf, _LONGEST_STEP)
    return search_all(likelihood, freedom, prior, start, longest)


def estimate_sites(
    likelihood: Likelihood, region: np.ndarray, level: Level, start: np.ndarray
) -> Estimate:
    """Each site's offsets and scales, at given (regions, parameters) of the regions.

    A shrunken offset is a bias in every score at that site, however many people are scored. So
    the offsets' prior fades with the number of subjects n, as exp(-(n / 7)^2): a site of two or
    three borrows from the others, and one of twenty stands alone. Its offsets then give its
    controls a mean score of 0, which the likeliest do not if its distribution has another shape.
    """
    rows, counts, regions = likelihood.rows, likelihood.counts, len(region)
    subjects = np.bincount(np.unique([rows.site, rows.subject], axis=1)[0], minlength=rows.sites)
    fading = np.maximum(np.exp(-((subjects / _STANDS_ALONE) ** 2)), 1e-3)
    level = level._replace(strength=np.column_stack([fading, np.ones(rows.sites)]))

    def about(at: Parameters, freedom: np.ndarray) -> Quadratic:
        value, slope, _, cross, site = likelihood.about(Parameters(region, at.site), freedom)
        none = np.empty((regions, 0, 0))
        return Quadratic(value, slope._replace(region=at.region), none, cross[..., :0], site)

    def freedom(prior: Prior, posterior: Posterior) -> np.ndarray:
        return _determined(prior, posterior)[1]

    nothing = Level._make([*[np.empty(0)] * 6, np.empty((regions, 0)), np.inf, 1.0])
    at = Parameters(nothing.weight, start)
    sites = search(about, freedom, Prior(nothing, level), at, 0 * counts, np.empty(0))
    posterior, prior = sites.posterior, sites.prior
    mean = Parameters(region, posterior.mean.site.copy())
    for _ in range(2):
        mean.site[..., 0] += (1 - fading) ** 4 * likelihood.centring(mean)
    slope = -posterior.site_covariance @ likelihood.about(mean, 0 * counts).cross
    return sites._replace(posterior=prior.widened(posterior)._replace(mean=mean, site_slope=slope))


def _determined(prior: Prior, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The degrees of freedom that each parameter of a region, and each offset, takes."""
    # What the pooling takes from a region's own part goes in part into the common effect.
    of_region, of_site = (
        1 - variance * level.precision * (1 - level.redundancy / len(variance))
        for variance, level in zip(posterior.variance, (prior.region, prior.site), strict=True)
    )
    return of_region, of_site[..., 0]
