"""The model written out as one multivariate normal, sharing no algebra with the package."""

import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal

from normfield.cohort import Cohort
from normfield.space import Space

SPEC = {
    "regions": 6,
    "visits": [2, 4],
    "gap": [0.8, 2.0],
    "baseline_age": [60, 85],
    "coefficients": {
        "intercept": [5, 0.5],
        "age": [-0.03, 0.01],
        "sex": [0.15, 0.05],
        "age_squared": [0, 0],
    },
    "sigma": 0.6,
    "sigma_b": 0.5,
    "tau_u": 0.8,
    "rho": 0.5,
}


def small_cohort(rng, subjects=7, sites=0, missing=0.0):
    """Unbalanced noise on a weighted graph with a cycle, a second component and an island."""
    edges = np.array([[0, 1], [1, 2], [0, 2], [3, 4]])
    space = Space(tuple("abcdef"), edges, rng.uniform(0.5, 2, len(edges)))
    counts = np.r_[1, 4, rng.integers(1, 4, subjects - 2)]
    owner = np.repeat(np.arange(subjects), counts)
    age = rng.uniform(20, 60, subjects)[owner] + np.arange(len(owner)) / 3
    values = rng.normal(size=(len(owner), 6)) + rng.normal(size=(subjects, 6))[owner]
    values[rng.random(values.shape) < missing] = np.nan
    every = rng.permutation(len(owner))
    covariates = pd.DataFrame({"age": age, "version": np.array(list("xyz"))[every % 3]})
    site = np.array([f"site{k}" for k in rng.permutation(every) % sites]) if sites else None
    return Cohort(values, np.array([f"s{k:03d}" for k in owner]), age, covariates, space, site)


def car(space, rho):
    weights = space.adjacency()
    degree = weights.sum(axis=1)
    degree[degree == 0] = degree[degree > 0].mean()
    return np.linalg.inv(np.diag(degree) - rho * weights)


def components(p, space, *, format_1=False):
    """The covariances of u, of b + u, and of a visit's noise."""
    one = np.ones(len(space))
    of_map, of_noise = (np.outer(*[p.get(name, one)] * 2) for name in ("map_scale", "noise_scale"))
    field = p.get("tau_u", 0) ** 2 * car(space, p.get("rho", 0)) * of_map
    noise = np.diag(p["sigma"] ** 2 * one) + p.get("tau_v", 0) ** 2 * car(space, p.get("rho_v", 0))
    b = p.get("sigma_b", 0) ** 2 * (1 if format_1 else of_map)
    return (
        field,
        field + b,
        noise * of_noise + p.get("sigma_v", 0) ** 2 * (1 if format_1 else of_noise),
    )


class Dense:
    """Cells are ordered visit by visit, and coefficients term by term.

    ``kernel`` gives the noise's correlation from the time between two visits.
    """

    def __init__(self, p, space, data, coefficient_sd=None, kernel=None):
        self.field, self.lasting, self.noise = components(p, space)
        self.regions = regions = len(space)
        self.owner = np.repeat(np.arange(len(data.counts)), data.counts)
        scales = p.get("site_scale", p.get("site_stretch", np.empty(0)))
        self.scale = scales[data.site] if len(scales) else np.ones(len(data.y))
        self.stretch = self.scale if "site_stretch" in p else np.ones(len(data.y))
        same = self.owner[:, None] == self.owner
        over_visits = same * kernel(data.time[:, None] - data.time) if kernel else np.eye(len(same))
        self.over_visits = over_visits * np.outer(self.scale, self.scale)
        self.covariance = np.kron(same * np.outer(self.stretch, self.stretch), self.lasting)
        self.covariance += np.kron(self.over_visits, self.noise)

        shared = p.get("shared", np.empty(0))
        sizes = data.x.shape[1] - len(shared) - len(scales), len(shared), len(scales)
        kind = np.repeat(["term", "level", "site"], sizes)
        self.own = kind != "level"
        self.x = np.kron(data.x[:, self.own], np.eye(regions))
        self.shift = np.repeat(data.x[:, ~self.own] @ shared, regions)
        self.y = data.y.ravel() - self.shift
        self.seen = ~np.isnan(self.y)
        is_site = kind[self.own] == "site"
        means = np.zeros(len(is_site))
        means[is_site] = p.get("site_shift", 0)
        self.prior_mean = np.repeat(means, regions)
        pooled = p.get("sigma_site", 1) ** 2 * (self.lasting + self.noise)
        self.prior_precision = np.kron(np.diag(is_site), np.linalg.inv(pooled))
        if coefficient_sd:
            self.prior_precision += np.kron(np.diag(~is_site), np.eye(regions)) / coefficient_sd**2

    def posterior(self):
        """The coefficients' mean and covariance, and the marginal log likelihood."""
        x, y = self.x[self.seen], self.y[self.seen]
        covariance = self.covariance[np.ix_(self.seen, self.seen)]
        weighted = np.linalg.solve(covariance, x)
        spread = np.linalg.inv(x.T @ weighted + self.prior_precision)
        mean = spread @ (weighted.T @ y + self.prior_precision @ self.prior_mean)
        proper = np.diag(self.prior_precision) > 0
        log_prior = 0.0
        if proper.any():
            prior = np.linalg.inv(self.prior_precision[np.ix_(proper, proper)])
            log_prior = multivariate_normal.logpdf(mean[proper], self.prior_mean[proper], prior)
        # Bayes' rule, at the posterior mean.
        evidence = multivariate_normal.logpdf(y, x @ mean, covariance) + log_prior
        return mean, spread, evidence + np.linalg.slogdet(2 * np.pi * spread)[1] / 2

    def cells(self, rows):
        """The observed cells of some visits."""
        return np.flatnonzero(np.repeat(rows, self.regions) & self.seen)

    def predict(self, beta, spread, given, design, cross, prior):
        """The mean and SD of ``design @ beta`` plus a variable with covariance ``prior``, whose
        covariance with all cells is ``cross``, given the visits ``given``."""
        cells = self.cells(given)
        gain = cross[:, cells]
        weights = np.linalg.solve(self.covariance[np.ix_(cells, cells)], gain.T).T
        slope = design - weights @ self.x[cells]
        variance = prior - weights @ gain.T + slope @ spread @ slope.T
        return weights @ self.y[cells] + slope @ beta, np.sqrt(np.diag(variance))
