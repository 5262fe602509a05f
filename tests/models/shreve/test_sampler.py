"""The sampler is right: it keeps the joint distribution, and it agrees with NumPyro."""

import numpy as np
import pytest
from scipy import stats

from normfield.inference._matern import cross_covariance, cross_terms
from normfield.models.shreve._levels import redraw_levels
from normfield.models.shreve._priors import Priors
from normfield.models.shreve._target import State
from tests.models.shreve.cases import DESIGN, chain_for, simulated

PRIORS = Priors((0.0, 0.0, 0.0), (1.0, 0.5, 0.3), (1.0, 0.5, 0.4), 1.0)
FAINT = {
    "mean": [0, 0, 0],
    "population": DESIGN["population"] | {"sd": [1, 0.4, 0.3]},
    "subject": DESIGN["subject"] | {"sd": [1.5, 0.8, 0.4]},
    "visit": {"sd": 0.7, "lengthscale": 0.5},
}


def from_prior(process, count, rng):
    """Unconstrained hyperparameters drawn by SciPy, and (count, P K) fields drawn given them."""
    p = len(process.sd_scale)
    sd = np.abs(rng.normal(0, process.sd_scale))
    lengthscale = 1 / rng.gamma(3, size=p)
    wishart = np.atleast_2d(stats.invwishart.rvs(p + 1, np.eye(p), random_state=rng))
    free = wishart / np.sqrt(np.outer(wishart.diagonal(), wishart.diagonal()))
    rho = (free * cross_terms(lengthscale, process.smoothness)[1])[np.triu_indices(p, 1)]
    partial = free[np.triu_indices(p, 1)]
    if p == 3:
        partial[2] = (partial[2] - partial[:2].prod()) / np.sqrt((1 - partial[:2] ** 2).prod())
    covariance = cross_covariance(process.distance, sd, lengthscale, rho, process.smoothness)
    fields = rng.multivariate_normal(np.zeros(len(covariance)), covariance, count)
    return np.concatenate([np.log(sd), np.log(lengthscale), np.arctanh(partial)]), fields


def with_globals(effects, count, rng):
    """The same, with the global effects added, and their coordinates after the others."""
    theta, fields = from_prior(effects.process, count, rng)
    t, k = np.arctanh(rng.uniform(-1, 1, effects.globals)), len(effects.process.distance)
    shifts = rng.normal(0, np.exp(theta[: len(t)]) * abs(np.sinh(t)), (count, len(t)))
    fields[:, : len(t) * k] += np.repeat(shifts, k, axis=1)
    return np.append(theta - effects.of_process(np.append(0 * theta, t)), t), fields


def restart(chain, rng):
    """Draw parameters and data from the model, and put the chain at those parameters."""
    model, series, target = chain.hierarchy, chain.series, chain.target
    n, visits, k = series.values.shape
    chain.means = rng.normal(PRIORS.mean, PRIORS.mean_sd)
    target.population_theta, upper = from_prior(model.population, 1, rng)
    theta, lower = with_globals(model.subject, n, rng)
    population = np.repeat(chain.means, k) + np.pad(upper[0], (0, 3 * k - upper.size))
    own = population + np.pad(lower, ((0, 0), (0, 3 * k - lower.shape[1])))
    intercept, slope, log_sd = np.split(own[:, None], 3, axis=2)
    values = rng.normal(intercept + slope * series.time[:, :, None], np.exp(log_sd))
    of_visits = np.empty(0)
    if model.visit:
        of_visits, effects = with_globals(model.visit, n * visits, rng)
        values += effects.reshape(values.shape)
    target.values, target.lines = values * series.real[:, :, None], population[: 2 * k]
    log_noise = population[2 * k :][: model.noise_loading.shape[1]]
    theta = model.join(theta, of_visits, target.population_theta)
    chain.point = target.locate(
        State(theta, log_noise, log_sd[: n if model.subject_noise else 1, 0])
    )


def statistics(chain):
    """Functions of the parameters, and of the parameters with the data."""
    point, values = chain.point, chain.target.values
    free = [chain.means, *chain.hierarchy.split(point.state.theta, chain.target.population_theta)]
    free += [point.state.log_noise, chain.target.lines[:1]]
    free += [np.log(point.precision.noise[0, :1]), values[chain.series.missing][:1]]
    free = np.concatenate(free)
    spread = np.log(point.precision.noise).var()
    log_det = point.precision.log_det.sum()
    misfit = -2 * point.residuals.log_density.sum() - log_det
    return np.concatenate([free, free**2, [misfit, log_det, spread]])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"smoothness": 1.5},
        {"population_noise": False, "smoothness": 1.5, "global_effects": False},
        {"subject_noise": False, "visit_effects": False},
    ],
)
def test_iterations_keep_the_joint_distribution_of_parameters_and_data(options):
    """Started at the parameters that made the data, a correct chain is stationary, so no
    function of its state drifts (Geweke 2004, with independent starts)."""
    visits = {"fewest": 2, "most": 12, "mean": 9}
    cohort = simulated(subjects=10, visits=visits, missing=0.02, **FAINT)[1]
    assert np.isnan(cohort.values).any()
    chain = chain_for(cohort, PRIORS, **options)
    for iteration in range(30):
        chain.warm_up(iteration, 30)
    for move in (chain.joint_move, chain.population_move):
        move.step, move.duration = 0.6, 1.0
    rng, drifts = np.random.default_rng(1), []
    for _ in range(300):
        restart(chain, rng)
        before = statistics(chain)
        for _ in range(3):
            chain.advance()
        drifts.append(statistics(chain) - before)
    assert np.mean(np.abs(drifts) > 1e-6, axis=0).min() > 0.6
    # A stationary chain's drifts have mean zero; four standard errors allow for 70 statistics.
    assert np.abs(stats.ttest_1samp(drifts, 0).statistic).max() < 4


def test_redrawn_levels_of_noise_keep_the_joint_distribution():
    cohort = simulated(subjects=40, visits={"fewest": 1, "most": 4, "mean": 2.5}, **FAINT)[1]
    chain, rng, drifts = chain_for(cohort, PRIORS), np.random.default_rng(1), []

    def of_subjects(point):
        fields = point.state.log_sd - point.noise.centre
        level = fields.sum(axis=1) / np.sqrt(point.noise.covariance.sum())
        prior = (fields @ point.noise.precision * fields).sum(axis=1)
        return np.column_stack([level, level**2, prior, point.residuals.log_density])

    for _ in range(150):
        restart(chain, rng)
        moved = redraw_levels(chain.target, rng, chain.point)
        drifts.extend(of_subjects(moved) - of_subjects(chain.point))
    assert np.mean(np.abs(drifts) > 1e-6) > 0.6
    assert np.abs(stats.ttest_1samp(drifts, 0).statistic).max() < 4


def test_the_posterior_agrees_with_numpyro_on_the_direct_model():
    from numpyro.diagnostics import effective_sample_size

    from benchmarks.shreve_direct import sampler

    cohort = simulated(subjects=10, missing=0.05, **FAINT)[1]
    state, step, named = sampler(
        cohort, PRIORS, 300, with_global=True, target_accept_prob=0.9, max_tree_depth=6
    )
    draws = []
    for _ in range(1500):
        state = step(state)
        draws.append(named(state))
    theirs = {name: np.array([draw[name] for draw in draws[300:]]) for name in draws[0]}
    theirs |= {f"slope {k}": theirs["lines"][:, 0, 4 + k] for k in range(4)}

    chain, rng, rows = chain_for(cohort, PRIORS), np.random.default_rng(0), []
    for iteration in range(60):
        chain.warm_up(iteration, 60)
    chain.joint_move.duration = 5.0  # two legs, so that the levels of noise are redrawn
    for _ in range(600):
        chain.advance()
        mean, covariance = chain.lines()
        slopes = rng.normal(mean[0, 1], np.sqrt(covariance[0, 1, 1]))
        rows.append(chain.parameters() | {f"slope {k}": slopes[k] for k in range(4)})

    def share(draws, below):
        """The share of draws below a value, and its squared Monte Carlo error."""
        hits = (draws < below).astype(float)
        return hits.mean(), hits.var() / min(effective_sample_size(hits[None]), len(hits))

    assert len(rows[0]) == 28
    for name in rows[0]:
        ours = np.array([row[name] for row in rows])
        for below in np.quantile(np.append(ours, theirs[name]), [0.2, 0.5, 0.8]):
            (a, a_error), (b, b_error) = share(ours, below), share(theirs[name], below)
            assert abs(a - b) < 4 * np.sqrt(a_error + b_error), name
