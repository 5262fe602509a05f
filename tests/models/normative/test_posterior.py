"""The engines against each other, against quadrature, and against statsmodels."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import halfcauchy

from normfield.inference import _engine
from normfield.models import Request
from normfield.models.normative import Data, Settings, _dependence, _posterior
from tests.models.normative.dense import SPEC, Dense, components
from tests.models.normative.fitting import fitted, simulated

SCALES = ("sigma", "sigma_b", "tau_u", "rho")
SCANNER = {"noise_spread": 0.35, "visit_effect": {"sigma_v": 0.3, "tau_v": 0.5, "rho_v": 0.9}}


def assert_agree(ours, theirs):
    ours, theirs = (m.summary().set_index("parameter") for m in (ours, theirs))
    assert ((ours["mean"] - theirs["mean"]).abs() / theirs["sd"]).max() < 0.15
    assert (ours["sd"] / theirs["sd"] - 1).abs().max() < 0.15


def test_engines_agree():
    cohort, _ = simulated(90, regions=20, visits=[3, 3])
    fast, slow = fitted(cohort), fitted(cohort, inference="nuts", warmup=150)
    assert fast.diagnostics()["engine"] == "importance"
    assert slow.diagnostics()["converged"]
    assert {"rhat", "ess_bulk", "ess_tail", "divergences"} <= set(slow.diagnostics())
    assert_agree(fast, slow)


def test_engines_agree_on_the_extended_model():
    cohort, _ = simulated(90, regions=20, visits=[3, 3], **SCANNER)
    fast = fitted(cohort, "extended", proposals=2048, points=32)
    slow = fitted(cohort, "extended", "nuts", warmup=150, draws=1000, points=32)
    assert fast.diagnostics()["engine"] == "importance"
    assert slow.diagnostics()["engine"] == "nuts"
    ours, theirs = (vars(model.predict(cohort)) for model in (fast, slow))
    for name in ("expected", "forecast", "fitted", "deviation"):
        sd = f"{name}_sd"
        assert np.nanmax(np.abs(ours[name] - theirs[name]) / theirs[sd]) < 0.15
        assert np.nanmax(np.abs(ours[sd] / theirs[sd] - 1)) < 0.15


def test_a_failed_check_falls_back_to_nuts(monkeypatch):
    def unreliable(*arguments):
        return _engine.by_importance(*arguments)._replace(diagnostics={"converged": False})

    monkeypatch.setattr(_posterior, "by_importance", unreliable)
    diagnostics = fitted(simulated(90, regions=20, visits=[3, 3])[0], warmup=150).diagnostics()
    assert diagnostics["engine"] == "nuts"
    assert "failed its own check" in diagnostics["notes"][0]


def test_a_short_run_of_nuts_says_that_it_has_not_converged():
    cohort, _ = simulated(90, regions=20, visits=[3, 3])
    diagnostics = fitted(cohort, inference="nuts", warmup=20, draws=20, chains=2).diagnostics()
    assert not diagnostics["converged"]
    assert "not converged" in diagnostics["notes"][0]


def test_posterior_equals_quadrature_of_the_dense_model():
    """Also checks the priors and every Jacobian, which the engines share."""
    cohort, _ = simulated(8, regions=3, visits=[2, 3])
    model = fitted(cohort, inference="nuts", warmup=150, rho_beta=(3.0, 2.0))
    data, rng = model.state.encoding.encode(cohort), np.random.default_rng(0)
    points = np.column_stack(
        [rng.uniform(0.3, 1, 6000), *rng.uniform(0, 2.5, (2, 6000)), rng.uniform(-1, 1, 6000)]
    )
    log = [
        Dense(dict(zip(SCALES, p, strict=True)), cohort.space, data, 10.0).posterior()[2]
        for p in points
    ]
    log += halfcauchy.logpdf(points[:, :3], scale=2.5).sum(axis=1)
    log += 2 * np.log1p(points[:, 3]) + np.log1p(-points[:, 3])
    weights = np.exp(log - log.max())
    weights /= weights.sum()
    mean = weights @ points
    error = np.sqrt(weights**2 @ (points - mean) ** 2)
    ours = model.summary().set_index("parameter").loc[list(SCALES)]
    error = np.hypot(error, ours["sd"] / np.sqrt(model.diagnostics()["ess_bulk"]))
    assert (np.abs(ours["mean"] - mean) < 4 * error).all()


def test_missing_cells_agree_with_the_dense_posterior():
    cohort, _ = simulated(30, regions=5, visits=[2, 3])
    gaps = np.random.default_rng(1).random(cohort.values.shape) < 0.05
    cohort = replace(cohort, values=np.where(gaps, np.nan, cohort.values))
    model = fitted(cohort, proposals=2048, points=32, rho=0.5)
    data = model.state.encoding.encode(cohort)

    def dense(logs):
        p = dict(zip(SCALES, [*np.exp(logs), 0.5], strict=True))
        beta, spread, evidence = Dense(p, cohort.space, data, 10.0).posterior()
        prior = (halfcauchy.logpdf(np.exp(logs), scale=2.5) + logs).sum()
        return evidence + prior, np.r_[np.exp(logs), beta], np.r_[0, 0, 0, np.diag(spread)]

    mode = minimize(lambda logs: -dense(logs)[0], np.full(3, -0.5), method="BFGS", tol=1e-3)
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    grid = np.stack(np.meshgrid(nodes, nodes, nodes), axis=-1).reshape(-1, 3)
    root = 1.2 * np.linalg.cholesky(mode.hess_inv)
    log, means, variances = map(
        np.array, zip(*(dense(mode.x + root @ g) for g in grid), strict=True)
    )
    weights = np.einsum("i,j,k->ijk", *[weights] * 3).ravel() * np.exp(
        log - log.max() + (grid**2).sum(axis=1) / 2
    )
    weights /= weights.sum()
    mean = weights @ means
    sd = np.sqrt(weights @ (variances + (means - mean) ** 2))
    beta = np.mean([point.beta.ravel() for point in model.state.mixture], axis=0)
    ours = np.r_[[model.state.draws[name].mean() for name in SCALES[:3]], beta]
    assert (np.abs(ours - mean) / sd).max() < 0.2
    assert_allclose([model.state.draws[name].std() for name in SCALES[:3]], sd[:3], rtol=0.15)


@pytest.mark.parametrize("missing", [0.0, 0.1])
def test_regionwise_agrees_with_statsmodels(missing):
    cohort, _ = simulated(60, regions=3, visits=[1, 4])
    cohort.values[np.random.default_rng(1).random(cohort.values.shape) < missing] = np.nan
    model = fitted(cohort, "regionwise", standardize=True)
    summary, maps = model.summary().set_index("parameter"), model.moments(cohort).deviation.mean
    x = sm.add_constant(cohort.covariates.to_numpy())
    for k, region in enumerate(cohort.space.names):
        seen = ~np.isnan(cohort.values[:, k])
        theirs = sm.MixedLM(cohort.values[seen, k], x[seen], cohort.subject_index[seen]).fit(
            gtol=1e-9
        )
        beta = summary.loc[[f"beta[{term}][{region}]" for term in ("Intercept", "age", "sex")]]
        sds = (
            summary.loc[[f"sigma[{region}]", f"tau_u[{region}]"], "mean"]
            * model.state.encoding.scale[k]
        )
        assert_allclose(beta["mean"], theirs.fe_params, atol=1e-4)
        # Their bse_fe inverts the joint Hessian; this is the usual one, at their variances.
        same = cohort.subject_index[seen, None] == cohort.subject_index[seen]
        covariance = theirs.cov_re[0, 0] * same + theirs.scale * np.eye(seen.sum())
        gls = np.linalg.inv(x[seen].T @ np.linalg.solve(covariance, x[seen]))
        assert_allclose(beta["sd"] ** 2, np.diag(gls), rtol=1e-3)
        assert_allclose(sds**2, [theirs.scale, theirs.cov_re[0, 0]], rtol=1e-3)
        effects = {subject: value.iloc[0] for subject, value in theirs.random_effects.items()}
        assert_allclose(maps[list(effects), k], list(effects.values()), atol=1e-3)


def test_blocks_of_regions_recover_the_dependence(monkeypatch):
    monkeypatch.setattr(_dependence, "_MOST_EXACT", 20)
    monkeypatch.setattr(_dependence, "_BLOCK", 10)
    visit = SCANNER["visit_effect"]
    cohort, truth = simulated(200, regions=31, visits=[2, 3], visit_effect=visit)
    _, lasting, noise = components(SPEC | visit, cohort.space)
    data = Data.of(np.ones((len(cohort), 1)), cohort.values - truth.expected, cohort.visit_counts)
    given = np.diag(lasting), np.diag(noise), Request("extended"), Settings(proposals=256)
    ours = _dependence.fit_dependence(data, cohort.space, *given, np.random.default_rng(0))
    assert ours.diagnostics["blocks"] == 4
    for name in ("sigma", "tau_u", "rho", "tau_v", "rho_v"):
        draws = ours.draws[name]
        assert abs(draws.mean() - (SPEC | visit)[name]) < 4 * draws.std(), name
