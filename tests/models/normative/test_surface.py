"""The default model on images: its fields against dense Gaussians, and the whole against truth."""

import tracemalloc
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, sparse, stats

import normfield
from normfield import Cohort, InputError
from normfield.models import Request
from normfield.models.normative import Settings, fit, from_groups
from normfield.models.normative._data import Data
from normfield.models.normative.extended._change import Change
from normfield.models.normative.extended._surface import SurfaceDependence
from normfield.models.normative.margins import Rows, fit_margins, gross
from normfield.models.normative.surface import (
    FieldLearner,
    Patches,
    Scan,
    adjacency,
    graph_of,
    is_surface,
)
from normfield.space import Grid, Space

SIDE = 20


def lattice(side):
    place = np.arange(side * side).reshape(side, side)
    edges = np.vstack([np.c_[p[:-1].ravel(), p[1:].ravel()] for p in (place, place.T)])
    grid = Grid((side, side, 1), place.ravel(), np.eye(4))
    return Space(tuple(f"v{k}" for k in place.flat), edges, grid=grid)


def smooth(count, side, rng, width=1.0):
    white = rng.standard_normal((count, side, side))
    fields = ndimage.gaussian_filter(white, (0, width, width), mode="wrap").reshape(count, -1)
    return 2 * np.sqrt(np.pi) * width * fields


def cohort(people, seed, visits=2, sites="AB", shift=0.0):
    """Smooth, skewed images with an overall level, an effect of age and an offset for each site."""
    rng, who = np.random.default_rng(seed), np.repeat(np.arange(people), visits)
    lasting = 0.8 * smooth(people, SIDE, rng) + 0.4 * rng.standard_normal((people, 1)) + shift
    noise = 0.35 * smooth(len(who), SIDE, rng) + 0.28 * rng.standard_normal((len(who), SIDE**2))
    time = np.tile(np.arange(visits), people) * 1.0
    age, site = rng.uniform(20, 80, people)[who] + time, np.array(list(sites))[who % len(sites)]
    mean = np.outer(age - 50, np.sin(np.arange(SIDE**2) / 100) / 20)
    mean += np.array([ord(name) - 65.0 for name in site])[:, None]
    values = mean + np.expm1(0.2 * (lasting[who] + noise)) / 0.2
    ids, covariates = np.array([f"s{k:03}" for k in who]), pd.DataFrame({"age": age, "site": site})
    return Cohort(values, ids, time, covariates, lattice(SIDE), site)


@pytest.fixture(scope="module")
def model():
    reference = cohort(200, 0)
    reference.values[np.random.default_rng(0).random(reference.values.shape) < 0.005] = np.nan
    return fit(reference, Request("extended", "age"), Settings())


def small_field(seed, side=6):
    rng = np.random.default_rng(seed)
    z = 0.9 * smooth(100, side, rng) + 0.4 * rng.standard_normal((100, 1))
    learner, z = FieldLearner.of(z, adjacency(lattice(side).edges, side**2), rng)
    return learner._replace(rank=3).learn(z)


def covariance(field):
    """From the definition, with none of the field's own algebra."""
    regression = np.zeros((len(field.sd),) * 2)
    np.add.at(regression, (np.arange(len(field.sd))[:, None], field.parents), field.slopes)
    root, loadings = np.linalg.inv(np.eye(len(field.sd)) - regression) * field.sd, field.loadings
    return loadings.astype(float) @ loadings.T + root @ root.T


def test_a_field_is_the_dense_gaussian_with_any_cells_missing():
    field, rng = small_field(0), np.random.default_rng(1)
    dense, z = covariance(field), rng.standard_normal((5, 36))
    z[rng.random(z.shape) < np.array([0, 0.1, 0.5, 0.9, 1])[:, None]] = np.nan
    filled, density = field.completed(z)[0], field.log_density(z)
    for row, seen in enumerate(~np.isnan(z[:-1])):
        own = dense[np.ix_(seen, seen)]
        assert density[row] == pytest.approx(
            stats.multivariate_normal(cov=own).logpdf(z[row, seen])
        )
        assert np.allclose(filled[row], dense[:, seen] @ np.linalg.solve(own, z[row, seen]))
    assert density[-1] == 0


def test_draws_and_imputations_have_the_dense_covariance():
    field, rng, size = small_field(0), np.random.default_rng(2), 20_000
    dense, draws = covariance(field), field.draw(size, rng)
    error = np.sqrt((np.outer(np.diag(dense), np.diag(dense)) + dense**2) / size)
    assert (np.abs(draws.T @ draws / size - dense) < 4.5 * error).all()
    gaps = draws[:400].copy()
    gaps[:, :12] = np.nan
    white = np.linalg.solve(np.linalg.cholesky(dense), field.imputed(gaps, rng).T)
    assert np.mean(white**2) == pytest.approx(1, abs=4 * np.sqrt(2 / white.size))


def test_a_discs_score_is_that_of_generalised_least_squares():
    field, z = small_field(0, 10), np.random.default_rng(3).uniform(-3, 3, (2, 100))
    patches = Patches.of(adjacency(lattice(10).edges, 100))
    shapes = patches.discs.toarray()
    weights = np.linalg.solve(covariance(field), shapes.T)
    expected = z @ weights / np.sqrt(np.diag(shapes @ weights))
    assert patches.size.max() > 1
    scan = Scan.learn(field, patches, field.draw(300, np.random.default_rng(4)))
    assert np.allclose(scan.of_visits(z)[:, : len(shapes)], expected, atol=1e-5)
    squares = scan.squares(scan.of_visits(field.draw(2000, np.random.default_rng(5))))
    assert np.allclose(squares.mean(axis=0)[:-1], 1, atol=0.1)


def test_visits_follow_the_dense_gaussian_that_their_innovations_imply():
    first, later, rng = small_field(0), small_field(1), np.random.default_rng(4)
    change, times = Change(rng.uniform(0.1, 0.5, 36), np.ones(1), 0.4, 2.0), np.array([0, 1, 3.5])
    none, space = np.empty((0, 2)), lattice(6)
    scan = Scan.learn(first, Patches.of(adjacency(space.edges, 36)), first.draw(20, rng))
    dependence = SurfaceDependence(
        space, space.edges, first, later, change.share, scan.spread, scan.variance, none, change
    )
    data = Data.of(np.full((3, 1), 0.2), rng.standard_normal((3, 36)), np.array([3]), times)
    share, kernel = change.share[:, None, None], change.kernel(times[None])
    over_visits = 1 - share + 0.2**2 + share * kernel
    root = np.einsum("rtu,rs->trus", np.linalg.cholesky(over_visits), np.eye(36)).reshape(108, 108)
    joint = root @ sparse.block_diag([covariance(f) for f in (first, later, later)]) @ root.T
    expected = [
        stats.multivariate_normal(cov=joint[:k, :k]).logpdf(data.y.ravel()[:k])
        for k in (36, 72, 108)
    ]
    assert np.allclose(dependence.detect(data, None).log_density.cumsum(), expected)
    gain = (1 - share[:, 0]) * np.linalg.inv(over_visits).sum(axis=1)
    maps, deviation = (gain * data.y.T).sum(axis=1), dependence.given(data).deviation
    assert np.allclose(deviation.mean[0], maps - maps.mean())
    assert np.allclose(deviation.sd[0] ** 2, (1 - change.share) * (1 - gain.sum(axis=1)))


@pytest.mark.parametrize("visits", [1, 3])
def test_new_people_are_calibrated_whatever_their_number_of_visits(model, visits):
    new = cohort(300, 1, visits)
    prediction = model.predict(new)
    scores = prediction.scores(new.values)
    assert scores["z_population"].var() == pytest.approx(1, abs=0.07)
    assert abs(stats.skew(scores["z_population"], axis=None)) < 0.1
    if visits > 1:
        assert np.nanvar(scores["z_change"]) == pytest.approx(1, abs=0.07)
    for level in (0.05, 0.3):
        error = np.sqrt(level * (1 - level) * (1 / 200 + 1 / 300))
        assert (prediction.p_value < level).mean() == pytest.approx(level, abs=3 * error)


def test_a_patch_is_found_better_than_by_its_z_scores(model):
    inside = (np.hypot(*np.mgrid[:SIDE, :SIDE] - 8) < 3).ravel()
    patients = cohort(60, 2, visits=1, shift=-2.0 * inside)
    prediction = model.predict(patients)
    z = np.abs(prediction.scores(patients.values)["z_population"])
    by_model, by_z = (
        stats.mannwhitneyu(a[:, inside].ravel(), a[:, ~inside].ravel()).statistic
        for a in (prediction.p_abnormal, z)
    )
    assert by_model > by_z
    assert (prediction.p_value < 0.05).mean() > 0.25
    assert prediction.deviation[:, inside].mean() < -1


def test_a_shift_of_the_whole_image_is_found(model):
    assert np.median(model.predict(cohort(20, 3, visits=1, shift=-1.5)).p_value) < 0.05


def test_scores_depend_neither_on_others_nor_on_storage(model):
    new = cohort(6, 4)
    new.values[0, :200] = new.values[3] = new.values[4:6] = np.nan
    whole, alone = model.predict(new), from_groups(model.to_groups()).predict(new.take(slice(4)))
    for kind in ("cells", "maps", "visits", "subjects"):
        for name, values in getattr(alone, kind).items():
            assert np.allclose(values, getattr(whole, kind)[name][: len(values)], equal_nan=True)
    assert np.isnan(whole.p_value).tolist() == [False, False, True, False, False, False]
    assert np.isfinite(whole.p_abnormal).all()
    assert np.isfinite(whole.log_density).all()


def test_the_models_own_draws_score_as_normal(model):
    new = cohort(150, 5)
    drawn = model.draw(new, np.random.default_rng(0))
    prediction = model.predict(replace(new, values=drawn.values), detect=False)
    scores = prediction.scores(drawn.values)
    assert scores["z_population"].var() == pytest.approx(1, abs=0.1)
    assert np.nanvar(scores["z_change"]) == pytest.approx(1, abs=0.1)
    error = (drawn.deviation - prediction.deviation) / prediction.deviation_sd
    assert error.var() == pytest.approx(1, abs=0.2)


def test_a_new_site_is_learnt_from_its_controls(model):
    new = cohort(100, 7, sites="D")
    prediction = model.adapt(cohort(30, 6, sites="D"), 0).predict(new)
    z = prediction.scores(new.values)["z_population"]
    assert abs(z.mean()) < 0.3
    assert z.var() == pytest.approx(1, abs=0.2)
    assert (prediction.p_value < 0.05).mean() < 0.15


@pytest.mark.parametrize(("width", "most"), [(4.0, 0.85), (0.3, 1.05)])
def test_pooling_over_neighbours_helps_smooth_effects_and_spares_rough_ones(width, most):
    rng, people = np.random.default_rng(0), 60
    x = np.column_stack([np.ones(people), rng.standard_normal(people)])
    slope = smooth(1, SIDE, rng, width)[0]
    slope *= 0.25 / slope.std()
    y = np.outer(x[:, 1], slope) + smooth(people, SIDE, rng, 0.6)
    rows, errors = Rows(x, x[:, :1], np.zeros(people, dtype=int), np.arange(people)), []
    for graph in (None, adjacency(lattice(SIDE).edges, SIDE**2)):
        margins = fit_margins(y, rows, gaussian=True, graph=graph).margins
        errors.append(np.std(margins.posterior.mean.region[:, 1] * margins.link.scale - slope))
    assert errors[1] < most * errors[0]


def test_neighbours_are_learnt_where_there_is_no_mesh_but_not_invented():
    rng, space = np.random.default_rng(0), replace(lattice(SIDE), edges=None)
    edges = graph_of(space, smooth(150, SIDE, rng) + rng.standard_normal((150, 1)))
    apart = np.abs(np.diff(np.unravel_index(edges, (SIDE, SIDE)), axis=2))
    assert len(edges) > 2 * SIDE**2
    assert (np.minimum(apart, SIDE - apart).max(axis=0) == 1).mean() > 0.95
    assert len(graph_of(space, rng.standard_normal((150, SIDE**2)))) < 5


def test_real_tails_among_millions_of_cells_are_not_gross():
    z = np.random.default_rng(0).standard_t(12, (100, 20_000))
    assert np.abs(z).max() > 7
    assert not gross(z).mask.any()
    z[3, 4] = 30
    assert np.argwhere(gross(z).mask).tolist() == [[3, 4]]


def test_a_small_image_has_the_parameters_of_a_table_of_regions(model):
    few = cohort(30, 1).at(np.arange(10))
    table = fit(few, Request("extended", "age"), Settings(null_draws=0, proposals=64))
    ours, theirs = (fitted.summary().set_index("parameter")["mean"] for fitted in (model, table))
    assert set(theirs.index) <= set(ours.index)
    assert set(table.tables()) == set(model.tables())
    assert set(table.to_groups()["posterior"]) == set(model.to_groups()["posterior"])
    assert ours["rho"] > 0.9  # the images are smooth


def test_a_table_too_wide_for_dense_matrices_builds_none():
    rng, size = np.random.default_rng(0), 5100
    names = Space(tuple(map(str, range(size))), np.c_[np.arange(size - 1), np.arange(1, size)])
    ids, nothing = np.array(list("abcdefghijkl")), pd.DataFrame(index=range(12))
    wide = Cohort(rng.standard_normal((12, size)), ids, np.zeros(12), nothing, names)
    assert is_surface(names)
    assert not is_surface(names.take(np.arange(5000)))
    tracemalloc.start()
    p = fit(wide, Request("extended"), Settings(margins="gaussian")).predict(wide).p_value
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(p).all()
    assert peak < 8 * size**2 / 2
    with pytest.raises(InputError, match="Drop --inference nuts"):
        fit(wide, Request("extended", inference="nuts"), Settings())


def test_locations_with_no_neighbours_at_all_are_scored():
    people = cohort(20, 9, visits=1, sites="A")
    values = np.random.default_rng(0).standard_normal(people.values.shape)
    people = replace(people, values=values, space=replace(people.space, edges=None), site=None)
    fitted = fit(people, Request("extended"), Settings(margins="gaussian"))
    values[0, 7] = 8
    assert fitted.predict(people).p_abnormal[0].argmax() == 7


def test_images_with_no_mesh_go_from_files_to_images(tmp_path):
    people = cohort(40, 8, visits=1, sites="A")
    for name, values in zip(people.subject, people.values, strict=True):
        for side, half in zip("lr", np.split(values.astype(np.float32), 2), strict=True):
            nib.save(nib.MGHImage(half[:, None, None], np.eye(4)), tmp_path / f"{side}h.{name}.mgh")
    table = {"subject": people.subject, "age": people.covariates["age"]}
    table["path"] = [f"?h.{name}.mgh" for name in people.subject]
    pd.DataFrame(table).to_csv(visits := tmp_path / "visits.csv", index=False)
    fitted = normfield.fit(visits, images="path", formula="age", out=tmp_path / "model.nc")
    assert "beta[age][lh_vertex_0]" in set(fitted.summary()["parameter"])
    results = normfield.score(tmp_path / "model.nc", visits, out=tmp_path / "out")
    assert {"z_population", "deviation", "p_abnormal"} <= set(results["images"]["map"])
    assert results["subjects"]["p_value"].between(0, 1).all()
    slope = nib.load(tmp_path / "out" / "beta-1_age_hemi-L.mgh").get_fdata().ravel()
    assert np.abs(slope - np.sin(np.arange(200) / 100) / 20).mean() < 0.015
