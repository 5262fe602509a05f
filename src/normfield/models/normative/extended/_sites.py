"""Teaching the default model a new site, and taking site effects out of measurements."""

from dataclasses import replace

import numpy as np

from normfield._errors import Naming, count, listing
from normfield.cohort import Cohort
from normfield.models.normative._data import Data
from normfield.models.normative.extended._state import State
from normfield.models.normative.extended._terms import as_data
from normfield.models.normative.margins import Cells, Rows, Through, gross


def with_sites(state: State, controls: Cohort) -> tuple[State, list[str]]:
    """The state with the sites of ``controls``, all of which are new, and notes on gross values."""
    encoding, old = state.terms.encoding, len(state.terms.encoding.sites)
    new = {site.casefold(): site for site in np.unique(np.asarray(controls.site)).tolist()}.values()
    terms = replace(state.terms, encoding=replace(encoding, sites=(*encoding.sites, *new)))
    rows, y, notes = terms.rows(controls), controls.values, list[str]()
    local = replace(rows, site=rows.site - old, sites=len(new))
    aside = _gross(state, y, local)
    if aside.any():
        who = listing(np.unique(controls.subject[aside.any(axis=1)]))
        what = f"Set aside {count(int(aside.sum()), 'gross cell')} of the new controls"
        notes.append(Naming.of(what, who, ". Check them for mistyping or a failed scan."))
        y = np.where(aside, np.nan, y)
    margins, dependence = state.margins.with_sites(y, local), state.dependence
    if dependence.change:
        cells = margins.cells(rows)
        data = as_data(controls, rows.site, cells.doubt, Through(cells).score(y))
        dependence = replace(dependence, change=dependence.change.with_sites(data, old))
    return replace(state, terms=terms, margins=margins, dependence=dependence), notes


def _gross(state: State, y: np.ndarray, local: Rows) -> np.ndarray:
    """(visits, regions) The cells that are gross at a typical site, once each new site's median
    and its spread over all regions are taken out."""
    cells = state.margins.cells(local, sited=False)
    e = np.ma.masked_invalid((cells.link.forward(y)[0] - cells.location) / cells.spread)
    for _, visits in local.by_site():
        e[visits] -= np.ma.median(e[visits], axis=0)
        e[visits] /= max(np.ma.median(np.abs(e[visits])) / 0.6745, 1)
        e[visits] *= len(visits) >= 5  # fewer cannot show which of them is wrong
    moved = cells.link.inverse(
        cells.location + cells.spread * (e.filled(np.nan) + cells.shape.residual(0.0))
    )
    return gross(Through(cells).score(moved)).mask & ~np.isnan(y)


def harmonised(state: State, rows: Rows, cells: Cells, y: np.ndarray, data: Data) -> np.ndarray:
    """(visits, regions) The values that have the same centiles at a typical site.

    Where sites differ in their noise, a subject's mean score and the changes about it are also
    rescaled, each to the variance that it has at a typical site. A true zero stays 0.
    """
    z, change = cells.estimated_scores(y), state.dependence.change
    if change and data.repeated:
        noise, seen = change.site_noise[data.site, None], ~np.isnan(z)

        def over_visits(values: np.ndarray) -> np.ndarray:
            sums = np.add.reduceat(np.where(seen, values, 0.0), data.starts)
            return np.repeat(sums, data.counts, axis=0)

        visits = np.maximum(over_visits(np.ones(1)), 1)
        mean, lost = over_visits(z) / visits, change.share * (1 - 1 / visits)
        here = np.maximum(1 - lost * over_visits(noise**2) / visits, 1 / visits)
        z = mean * np.sqrt((1 - lost) / here) + (z - mean) / noise
    values = state.margins.cells(rows, sited=False).estimated_values(z)
    return values if (zeros := cells.link.censored(y)) is None else np.where(zeros, 0.0, values)
