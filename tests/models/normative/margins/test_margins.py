"""The margins against known truths, SciPy's distributions and numerical derivatives."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from normfield.models.normative.margins import (
    Rows,
    Through,
    _margins,
    _search,
    fit_margins,
    from_student,
    left_out_scores,
)
from normfield.models.normative.margins._family import Shape
from normfield.models.normative.margins._likelihood import Likelihood, Parameters
from normfield.models.normative.margins._predictive import to_student
from normfield.models.normative.margins._start import Repeats

shapes = st.tuples(st.floats(-1, 1), st.floats(-0.7, 0.5))
quick = settings(max_examples=25, derandomize=True, deadline=None)


def rows_of(rng, subjects, sites=0, visits=1):
    x = np.column_stack([np.ones(subjects * visits), rng.uniform(-1.7, 1.7, subjects * visits)])
    subject = np.repeat(np.arange(subjects), visits)
    return Rows(x, x, subject % max(sites, 1), subject, sites)


def scores(margins, rows, y):
    return Through(margins.cells(rows)).score(y)


@quick
@given(shapes)
def test_the_family_is_a_density_whose_scores_are_its_centiles(shape):
    family = Shape(*np.array(shape)[:, None])

    def density(e):
        return np.exp(family.log_likelihood(np.array([e]), 0.0)[0][0])

    below = integrate.quad(density, -np.inf, 0.7)[0]
    assert below + integrate.quad(density, 0.7, np.inf)[0] == pytest.approx(1, abs=1e-6)
    assert family.score(np.array([0.7]))[0] == pytest.approx(stats.norm.ppf(below), abs=1e-6)
    assert family.residual(family.score(np.array([0.7]))[0]) == pytest.approx(0.7)


@pytest.mark.parametrize("with_zeros", [False, True])
def test_the_gradient_is_that_of_the_likelihood(with_zeros):
    rng = np.random.default_rng(0)
    rows, t = rows_of(rng, 20, sites=2, visits=2), rng.standard_normal((40, 3))
    t[3, 1] = np.nan
    likelihood = Likelihood(t, t < -0.5 if with_zeros else None, rows, Repeats.of(t, t, rows))
    at = Parameters(rng.normal(0, 0.2, (3, 6)), rng.normal(0, 0.2, (3, 2, 2)))
    step = Parameters(*(rng.normal(0, 1e-6, a.shape) for a in at))
    up, down = (
        likelihood.about(
            Parameters(*(a + k * s for a, s in zip(at, step, strict=True))), np.full((3, 2), 0.5)
        ).value
        for k in (1, -1)
    )
    slopes = likelihood.about(at, np.full((3, 2), 0.5)).gradient
    rise = sum((g * s).reshape(3, -1).sum(axis=1) for g, s in zip(slopes, step, strict=True))
    assert_allclose((up - down) / 2, rise, rtol=1e-5)


@pytest.mark.parametrize("freedom", [8, 30, 200])
def test_student_scores_match_scipy(freedom):
    t = np.linspace(-5, 5, 21)
    z = from_student(t, 1 / (2 * freedom))[0]
    assert_allclose(z, stats.norm.ppf(stats.t.cdf(t, freedom)), atol=0.02)
    assert_allclose(to_student(z, 1 / (2 * freedom)), t)


def test_one_gaussian_region_gets_the_textbook_prediction_interval():
    rng = np.random.default_rng(1)
    rows, y = rows_of(rng, 25), rng.standard_normal((25, 1))
    rows = replace(rows, v=rows.v[:, :1])
    y += 3 * rows.x[:, 1:]
    upper = Through(fit_margins(y, rows, gaussian=True).margins.cells(rows)).quantile(1.96)[:, 0]
    hat = rows.x @ np.linalg.solve(rows.x.T @ rows.x, rows.x.T)
    sd = np.sqrt(np.square(y - hat @ y).sum() / 23 * (1 + np.diag(hat)))
    assert_allclose(upper, (hat @ y)[:, 0] + stats.t.ppf(0.975, 23) * sd, atol=0.03)


def test_a_large_reference_shows_its_skew_and_its_growing_spread():
    rng = np.random.default_rng(2)
    rows, truth = rows_of(rng, 4000), stats.skewnorm(np.linspace(-4, 4, 8))
    spread = np.exp(0.25 * rows.x[:, 1:])
    y = rows.x[:, 1:] + spread * truth.rvs((4000, 8), random_state=rng)
    fit = fit_margins(y, rows)
    exact = stats.norm.ppf(truth.cdf((y - rows.x[:, 1:]) / spread))
    assert fit.settled
    assert not fit.gross.mask.any()
    assert np.sqrt(np.mean((scores(fit.margins, rows, y) - exact) ** 2, axis=0)).max() < 0.08


def test_forty_controls_give_nearly_gaussian_margins_that_are_calibrated():
    rng, squares, sizes = np.random.default_rng(3), [], []
    for _ in range(30):
        rows, new = rows_of(rng, 40), rows_of(rng, 100)
        margins = fit_margins(rng.standard_normal((40, 20)), rows).margins
        sizes.append(np.abs(margins.posterior.mean.region[:, -2:]).mean())
        squares.append(np.mean(scores(margins, new, rng.standard_normal((100, 20))) ** 2))
    assert np.mean(sizes) < 0.06  # a region's own 40 values would give a skew of size 0.2
    assert abs(np.mean(squares) - 1) < 3 * stats.sem(squares)


def test_the_predictive_density_integrates_to_its_centiles_and_moments():
    rng = np.random.default_rng(4)
    rows = rows_of(rng, 150)
    y = np.exp(0.5 * rng.standard_normal((150, 3)) + 0.2 * rows.x[:, 1:])
    one = Rows(rows.x[:1], rows.v[:1], rows.site[:1], rows.subject[:1])
    through = Through(fit_margins(y, rows).margins.cells(one), 0.4, 0.6, 0.02)
    grid = np.linspace(0.01, 30, 30_000)[:, None] * np.ones(3)
    mass = np.exp(through.log_density(grid)) * (grid[1] - grid[0])
    assert_allclose(mass.cumsum(axis=0), stats.norm.cdf(through.score(grid)), atol=2e-3)
    mean = (mass * grid).sum(axis=0)
    sd = np.sqrt((mass * (grid - mean) ** 2).sum(axis=0))
    assert_allclose(np.vstack(through.moments()), [mean, sd], rtol=0.03)
    assert_allclose(through.score(through.quantile(-1.3)), -1.3)


@pytest.mark.parametrize("share", [0.05, 0.3, 0.8])
def test_true_zeros_get_their_probability(share):
    rng = np.random.default_rng(5)
    rows = rows_of(rng, 600)
    y = np.exp(5 + rng.standard_normal((600, 4))) * (rng.random((600, 4)) > share)
    fit = fit_margins(y, rows)
    through = Through(fit.margins.cells(rows))
    assert not fit.gross.mask.any()
    assert_allclose(
        np.exp(through.log_density(0 * y)).mean(axis=0), (y == 0).mean(axis=0), atol=0.03
    )
    assert np.mean(through.score(y) > 1.645) == pytest.approx(0.05, abs=0.015)
    assert (through.quantile(-3.0) >= 0).all()


def test_a_bounded_measure_keeps_its_bounds():
    rng = np.random.default_rng(6)
    rows, y = rows_of(rng, 500), rng.beta([1.5, 20, 8], [12, 1.5, 8], (500, 3))
    through = Through(fit_margins(y, rows).margins.cells(rows))
    assert (through.quantile(-5.0) > 0).all()
    assert (through.quantile(5.0) <= 1).all()
    assert stats.kstest(through.score(y), "norm").pvalue.min() > 0.01


@quick
@given(st.integers(0, 10_000), st.sampled_from([10.0, 0.1, -1.0, 1000.0]))
def test_a_mistyped_cell_is_named_and_sets_nothing(seed, factor):
    rng = np.random.default_rng(seed)
    rows, y = rows_of(rng, 80), rng.normal(2.5, 0.12, (80, 6))
    wrong = y.copy()
    wrong[7, 2] *= factor
    fit = fit_margins(wrong, rows)
    assert np.argwhere(fit.gross.mask).tolist() == [[7, 2]]
    y[7, 2] = np.nan
    assert_allclose(
        scores(fit.margins, rows, y), scores(fit_margins(y, rows).margins, rows, y), atol=1e-6
    )


def test_failed_scans_go_whole_unless_they_are_to_be_kept():
    rng = np.random.default_rng(7)
    rows, y = rows_of(rng, 150), rng.normal(2.5, 0.12, (150, 12))
    y[4] *= 0.7
    y[9, :6] *= 0.5  # one hemisphere
    aside, kept = (fit_margins(y, rows, keep_gross=keep) for keep in (False, True))
    assert np.flatnonzero(aside.gross.scans).tolist() == [4, 9]
    assert (
        np.abs(scores(kept.margins, rows, y)[9, :6]).max()
        < np.abs(scores(aside.margins, rows, y)[9, :6]).min()
    )


@pytest.mark.parametrize("tail", [stats.t(4), stats.lognorm(0.8), stats.gamma(1.5)])
def test_a_real_tail_is_not_trimmed(tail):
    rng = np.random.default_rng(8)
    rows, y = rows_of(rng, 1000), tail.rvs((1000, 20), random_state=rng)
    assert fit_margins(y, rows).gross.mask.sum() == 0


@pytest.mark.parametrize("sites", [2, 20])
@pytest.mark.parametrize("offset", [np.full(10, 0.5), np.eye(10)[0] * 3, (-1.0) ** np.arange(10)])
def test_twenty_controls_leave_no_bias_and_an_honest_variance(sites, offset):
    rng = np.random.default_rng(9)

    def people(count):
        return rng.normal(0, 0.6, (count, 1)) + rng.normal(0, 0.8, (count, 10))

    margins = fit_margins(people(600), rows_of(rng, 600, sites)).margins
    biases, squares = [], []
    for _ in range(20):  # controls come in mirrored pairs of draws, which cancels their own error
        own, local = people(20), rows_of(rng, 20, 1)
        new = replace(rows_of(rng, 100), site=np.full(100, sites), sites=sites + 1)
        others = people(100)
        z = [
            scores(margins.with_sites(offset + k * own, local), new, offset + k * others)
            for k in (1, -1)
        ]
        biases.append(np.mean(z, axis=(0, 1)))
        squares.append(np.mean(np.square(z)))
    assert np.abs(np.mean(biases, axis=0)).max() < 0.05
    assert abs(np.mean(squares) - 1) < 3 * stats.sem(squares) + 2 * np.sqrt(2 / 600 / 3)


def test_repeated_visits_sharpen_a_slope_within_subjects():
    rng = np.random.default_rng(10)
    x = np.column_stack([np.ones(200), np.tile([-1.0, 1.0], 100)])
    rows = Rows(x, x[:, :1], np.zeros(200, int), np.repeat(np.arange(100), 2))
    y = np.repeat(rng.standard_normal((100, 1)), 2, axis=0) + rng.normal(0, 0.2, (200, 1))
    margins = fit_margins(y, rows, gaussian=True).margins
    paired = (y[1::2] - y[::2])[:, 0] / 2 / margins.link.scale
    assert margins.posterior.mean.region[0, 1] == pytest.approx(
        paired.mean(), abs=0.1 * stats.sem(paired)
    )
    assert np.sqrt(margins.posterior.covariance[0, 1, 1]) == pytest.approx(
        stats.sem(paired), rel=0.25
    )


def test_left_out_scores_are_those_of_refitting():
    rng = np.random.default_rng(11)
    rows, y = rows_of(rng, 40, sites=2), rng.standard_normal((40, 6))
    margins = fit_margins(y, rows).margins
    refitted = []
    for k in range(20):
        without = fit_margins(np.where(np.arange(40)[:, None] == k, np.nan, y), rows).margins
        refitted.append(scores(without, rows, y)[k])
    quick = left_out_scores(margins.cells(rows), margins.posterior, rows, y)[:20]
    assert np.std(quick - refitted) < 0.3 * np.std(scores(margins, rows, y)[:20] - refitted)


def test_a_long_table_is_scored_in_blocks_of_regions_to_the_same_result(monkeypatch):
    rng = np.random.default_rng(0)
    rows, y = rows_of(rng, 60, sites=2, visits=2), rng.gamma(5, size=(120, 40))
    margins = fit_margins(y, rows).margins
    whole = left_out_scores(margins.cells(rows), margins.posterior, rows, y)
    monkeypatch.setattr(_margins, "_BLOCK_CELLS", 120)
    blocks = [
        left_out_scores(some.cells(rows), some.posterior, rows, y[:, own])
        for own, some in margins.in_blocks(len(y))
    ]
    assert len(blocks) > 1
    assert_allclose(np.hstack(blocks), whole, atol=1e-10)


def test_the_slowest_regions_settle_alone_where_they_would_have_with_the_rest(monkeypatch):
    rng = np.random.default_rng(0)
    rows = rows_of(rng, 40, sites=2)
    y = np.sinh(rng.standard_normal((40, 300)) + rng.normal(0, 0.4, 300))
    together = fit_margins(y, rows, keep_gross=True)
    sizes, take = [], Likelihood.take
    monkeypatch.setattr(_search, "_MANY", 0)
    monkeypatch.setattr(Likelihood, "take", lambda own, r: sizes.append(len(r)) or take(own, r))
    apart = fit_margins(y, rows, keep_gross=True)
    assert 0 < max(sizes) <= 9
    assert apart.settled
    one, other = together.margins.posterior, apart.margins.posterior
    gaps = (one.mean.region - other.mean.region) / np.sqrt(one.variance.region)
    assert np.abs(gaps).max() < 0.5
    assert np.sqrt(np.mean(gaps**2)) < _search._SETTLED
