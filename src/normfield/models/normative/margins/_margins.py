"""Fitting the margins of all regions, and teaching them a new site."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from normfield.models.normative.margins._estimate import (
    estimate,
    estimate_sites,
    first_prior,
    site_level,
)
from normfield.models.normative.margins._likelihood import Likelihood, Parameters
from normfield.models.normative.margins._link import Link
from normfield.models.normative.margins._neighbours import pooled_with_neighbours
from normfield.models.normative.margins._outliers import Gross, gross, suspects
from normfield.models.normative.margins._pooling import Posterior
from normfield.models.normative.margins._predictive import Cells, Through, student_tail
from normfield.models.normative.margins._rows import Rows
from normfield.models.normative.margins._start import LeastSquares, Repeats, choose_link, redundancy

if TYPE_CHECKING:
    from scipy import sparse

_MOST_REFITS = 3
_BLOCK_CELLS, _BLOCK_REGIONS = 1_000_000, 16


@dataclass(frozen=True, eq=False)
class Margins:
    """The fitted margins.

    Attributes:
        own_sd: (parameters + 2,) The learnt scale of the regions' own parts of each parameter,
            and then of the sites' offsets and log scales.
        redundancy: (2,) How many regions count as one for a site's common offset and scale.
        excess: The v that the reference's scores show beyond their margins' tails.
    """

    link: Link
    posterior: Posterior
    own_sd: np.ndarray
    redundancy: np.ndarray
    excess: float = 0.0

    def cells(self, rows: Rows, *, sited: bool = True) -> Cells:
        """The margin of each cell of these visits; if not ``sited``, at a typical site."""
        return Cells.of(self.link, self.posterior, self.excess, rows, sited=sited)

    def in_blocks(self, visits: int) -> Iterator[tuple[slice, "Margins"]]:
        """The margins of runs of regions, whose ``cells`` for so many visits take little memory."""
        step, (mean, *rest) = max(_BLOCK_CELLS // visits, _BLOCK_REGIONS), self.posterior
        for own in (slice(k, k + step) for k in range(0, len(mean.region), step)):
            link = Link(*(getattr(self.link, field.name)[own] for field in fields(Link)))
            posterior = Posterior(Parameters(*(a[own] for a in mean)), *(a[own] for a in rest))
            yield own, replace(self, link=link, posterior=posterior)

    def with_sites(self, y: np.ndarray, rows: Rows) -> "Margins":
        """With further sites, learnt from their controls. ``rows`` numbers the new sites from 0.

        The regions' parameters keep their posterior, so scores at the other sites do not change.
        """
        region, t = self.posterior.mean.region, self.link.forward(y)[0]
        residuals = t - rows.x @ region[:, : rows.x.shape[1]].T
        start = np.zeros((len(region), rows.sites, 2))
        for site, visits in rows.by_site():
            seen = np.maximum((~np.isnan(t[visits])).sum(axis=0), 1)
            start[:, site, 0] = np.nansum(residuals[visits], axis=0) / seen
        repeats = Repeats.of(t, residuals - start[:, rows.site, 0].T, rows)
        likelihood = Likelihood(t, self.link.censored(y), rows, repeats)
        level = site_level(len(region), rows.sites, self.own_sd[-2:], self.redundancy)
        old, new = self.posterior, estimate_sites(likelihood, region, level, start).posterior
        posterior = Posterior(
            Parameters(region, np.hstack([old.mean.site, new.mean.site])),
            old.covariance,
            np.hstack([old.site_slope, new.site_slope]),
            np.hstack([old.site_covariance, new.site_covariance]),
        )
        return replace(self, posterior=posterior)


class MarginsFit(NamedTuple):
    """Margins, whether their search settled, and the gross cells with their robust scores."""

    margins: Margins
    settled: bool
    gross: Gross
    gross_scores: np.ndarray


def fit_margins(
    y: np.ndarray,
    rows: Rows,
    *,
    gaussian: bool = False,
    keep_gross: bool = False,
    shared: int = 0,
    one_unit: bool = False,
    graph: "sparse.csr_array | None" = None,
) -> MarginsFit:
    """Fit (visits, regions) measurements.

    Args:
        gaussian: Whether to fix the link at the identity, and the skew and the tail at 0.
        keep_gross: Whether gross cells and scans stay in the fit. They are found either way.
        shared: How many of the location's last terms are the same in all regions.
        one_unit: Whether they are so in the data's units, and not in each region's SDs.
        graph: (regions, regions) If given, neighbours are pooled. It is 1 between them, and on
            the diagonal.
    """

    def without(mask: np.ndarray) -> tuple[Margins, bool]:
        kept = np.where(mask, np.nan, y)
        return _fit(
            kept,
            rows,
            choose_link(kept, rows, gaussian=gaussian, one_unit=one_unit, graph=graph),
            graph,
            gaussian=gaussian,
            shared=shared,
        )

    aside, scores = suspects(y, rows, gap=graph is not None)
    margins, settled = without(aside.mask)
    for _ in range(_MOST_REFITS * aside.mask.any()):
        before, aside = aside, gross(_scores(margins, rows, y, fitted=False)).among(aside)
        if np.array_equal(before.mask, aside.mask):
            break
        margins, settled = without(aside.mask)
        if not aside.mask.any():
            break
    if keep_gross and aside.mask.any():
        margins, settled = without(np.zeros(y.shape, dtype=bool))
    if not gaussian:
        kept = np.where(aside.mask & (not keep_gross), np.nan, y)
        z = _scores(margins, rows, kept, fitted=True)[:, ~margins.link.zeros]
        margins = replace(margins, excess=student_tail(z)[0])
    return MarginsFit(margins, settled, aside, scores[aside.mask])


def _scores(margins: Margins, rows: Rows, y: np.ndarray, *, fitted: bool) -> np.ndarray:
    """(visits, regions) Normal scores, of visits that the margins were ``fitted`` to or not."""
    z = np.empty(y.shape)
    for own, some in margins.in_blocks(len(y)):
        cells = some.cells(rows)
        z[:, own] = cells.fitted_scores(y[:, own]) if fitted else Through(cells).score(y[:, own])
    return z


def _fit(
    y: np.ndarray,
    rows: Rows,
    link: Link,
    graph: "sparse.csr_array | None",
    *,
    gaussian: bool,
    shared: int,
) -> tuple[Margins, bool]:
    t, regression, regions = link.forward(y)[0], LeastSquares(rows), y.shape[1]
    beta, terms = regression.coefficients(t), rows.x.shape[1]
    residuals = t - regression.x @ beta
    likelihood = Likelihood(t, link.censored(y), rows, Repeats.of(t, residuals, rows))
    alike = redundancy(residuals, rows)
    start = Parameters(np.zeros((regions, len(rows.kinds))), np.zeros((regions, rows.sites, 2)))
    start.region[:, :terms], start.site[..., 0] = beta[:terms].T, beta[terms:].T
    start.region[:, terms] = np.log(np.nanstd(residuals, axis=0))
    prior = first_prior(rows, regions, alike, gaussian=gaussian, shared=shared)
    own = estimate(likelihood, prior, start)
    posterior, prior, settled = own.posterior, own.prior, own.settled
    if graph is not None:
        posterior = pooled_with_neighbours(posterior, prior.region, graph, link, residuals, rows)
    posterior = prior.widened(posterior)
    if rows.sites:
        sites = estimate_sites(likelihood, posterior.mean.region, prior.site, posterior.mean.site)
        posterior = sites.posterior._replace(covariance=posterior.covariance)
        settled &= sites.settled
    own_sd = np.append(prior.region.own_sd, prior.site.own_sd)
    return Margins(link, posterior, own_sd, alike[:2]), settled
