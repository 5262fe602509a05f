"""The default model as a user meets it: options, notes, sites and files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import normfield
from normfield import InputError

REGIONS = [f"r{k}" for k in range(8)]
QUICK = {"proposals": 128, "null_draws": 99}


def people(count, seed=0, site="A", ages=(20, 80), visits=1, skewed=False):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"subject": [f"{site}{seed}-{k}" for k in range(count)], "site": site})
    frame = frame.assign(age=rng.uniform(*ages, count), sex=rng.choice(["F", "M"], count))
    z = np.repeat(
        0.6 * rng.standard_normal((count, 1)) + 0.7 * rng.standard_normal((count, 8)),
        visits,
        axis=0,
    )
    frame = frame.loc[frame.index.repeat(visits)].reset_index(drop=True)
    frame["age"] += np.tile(2.0 * np.arange(visits), count)
    z += 0.39 * rng.standard_normal(z.shape)
    age = frame[["age"]].to_numpy()
    frame[REGIONS] = np.exp(0.02 * age + 0.7 * z) if skewed else 3 - 0.01 * age + 0.1 * z
    return frame


def fit(*frames, options=None, **choices):
    table = pd.concat(frames, ignore_index=True)
    return normfield.fit(table, regions="r?", options=QUICK | (options or {}), **choices)


def scores(model, frame):
    return normfield.score(model, frame)["scores"]


def notes(model):
    return " ".join(model.diagnostics()["notes"])


def test_the_default_mean_bends_only_with_enough_people_over_a_wide_range():
    curved = people(300)
    curved[REGIONS] -= 2e-4 * (curved[["age"]].to_numpy() - 50) ** 2
    model = fit(curved)
    assert model.formula == "age + sex + bend(age)"
    own = scores(model, curved)
    assert (
        own.groupby(pd.qcut(own["time"], 5))["z_population"].mean().abs().max()
        < 3.5 * 0.65 / 60**0.5
    )
    slope = model.summary().set_index("parameter").loc["beta[age][r0]"]
    assert abs(slope["mean"] - np.polyfit(curved["age"], curved["r0"], 1)[0]) < 2 * slope["sd"]
    assert fit(people(60)).formula == fit(people(300, ages=(20, 25))).formula == "age + sex"
    assert fit(curved, model="regionwise").formula == "age + sex"


def test_gaussian_margins_give_the_textbook_score_and_a_note_where_they_do_not_fit():
    skewed = people(400, skewed=True)
    flexible, gaussian = (
        fit(skewed, options={"margins": kind, "outliers": "keep"})
        for kind in ("flexible", "gaussian")
    )
    assert "far from N(0, 1)" not in notes(flexible)
    assert "far from N(0, 1): skewness" in notes(gaussian)
    own = scores(gaussian, skewed).query("abs(z_population) < 2")
    assert_allclose(own["z_population"], own.eval("(observed - expected) / expected_sd"), atol=0.03)
    own = scores(flexible, people(2000, 1, skewed=True))
    assert own["expected"].mean() == pytest.approx(own["observed"].mean(), rel=0.1)
    assert abs(own["z_population"].skew()) < 0.15


def test_the_spread_follows_a_formula_of_the_users():
    frame = people(400)
    frame["motion"] = np.linspace(0, 1, 400)
    frame[REGIONS] += (
        0.3 * frame[["motion"]].to_numpy() * np.random.default_rng(1).standard_normal((400, 8))
    )
    model = fit(frame, options={"spread": "motion"})
    assert "log_spread[motion][r0]" in set(model.summary()["parameter"])
    sd = scores(model, frame).groupby("subject", sort=False)["expected_sd"].mean()[frame["subject"]]
    assert sd.iloc[-1] / sd.iloc[0] == pytest.approx(np.hypot(0.1, 0.3) / 0.1, rel=0.25)
    with pytest.raises(InputError, match="motion"):
        scores(model, frame.drop(columns="motion"))
    with pytest.raises(InputError, match="'motoin', which is not a column"):
        fit(frame, options={"spread": "motoin"})


def test_a_mistyped_cell_is_named_and_can_be_kept(tmp_path):
    clean = people(100, visits=2)
    wrong = clean.copy()
    wrong.loc[7, "r3"] *= 10
    model = fit(wrong, out=tmp_path / "model.nc")
    assert b"A0-3" not in (tmp_path / "model.nc").read_bytes()
    assert "Set aside 1 gross cell in the reference." in notes(
        normfield.load(tmp_path / "model.nc")
    )
    assert "Set aside 1 gross cell in the reference ('A0-3, visit 2, r3, +" in notes(model)
    assert model.tables()["outliers"][["subject", "visit", "region"]].to_numpy().tolist() == [
        ["A0-3", 2, "r3"]
    ]
    widths = [
        scores(m, clean).query("region == 'r3'")["expected_sd"].mean()
        for m in (model, fit(clean), fit(wrong, options={"outliers": "keep"}))
    ]
    assert widths[0] == pytest.approx(widths[1], rel=0.02)
    assert widths[2] > 1.2 * widths[1]


def test_other_models_say_when_their_own_scores_are_off():
    frame = people(300)
    frame["r5"] = (
        3
        - 0.01 * frame["age"]
        + np.where(frame["age"] > 68, 0.3, 0.1) * np.random.default_rng(2).standard_normal(300)
    )
    assert "in 'r5'" in notes(fit(frame, model="longitudinal"))
    assert "far from" not in notes(fit(people(300), model="regionwise"))
    assert "Ignored 'margins'" in notes(
        fit(frame, model="regionwise", options={"margins": "gaussian"})
    )


def test_an_adapted_site_is_saved_whole_and_changes_no_other_score(tmp_path):
    model = fit(people(60, visits=2), people(60, 1, "B", visits=2), site="site")
    controls, others = (people(n, seed, "C", visits=2) for n, seed in ((20, 2), (200, 3)))
    for frame in (controls, others):
        frame[REGIONS] += 0.15
    controls.loc[4, "r1"] *= 10
    adapted = normfield.adapt(model, controls, out=tmp_path / "adapted.nc")
    assert "Set aside 1 gross cell of the new controls ('C2-2')" in notes(adapted)
    own = scores(adapted, others)
    assert own.groupby("region")["z_population"].mean().abs().max() < 3.5 / np.sqrt(18)
    assert abs(np.log(own["z_change"].var())) < 3.5 * np.sqrt(2 / (20 * 8))
    pd.testing.assert_frame_equal(scores(tmp_path / "adapted.nc", others), own)
    earlier = people(10, 4, "B", visits=2)
    pd.testing.assert_frame_equal(scores(adapted, earlier), scores(model, earlier))
    offset = adapted.summary().set_index("parameter").loc["site_offset[C][r0]"]
    assert abs(offset["mean"] - 0.15) < 3 * offset["sd"]


def test_the_doubt_about_a_site_of_three_controls_reaches_its_scores():
    model = fit(people(300), people(300, 1, "B"), site="site")
    new = [people(count, count * seed, f"C{seed}") for seed in range(1, 81) for count in (3, 10)]
    # So few controls are shrunk towards the prior, whose sites differ by 1 SD in all regions alike.
    for frame, offset in zip(
        new, np.repeat(np.random.default_rng(0).normal(0, 0.1, 80), 2), strict=True
    ):
        frame[REGIONS] += offset
    adapted = normfield.adapt(model, pd.concat(new[::2]))
    own = scores(adapted, pd.concat(new[1::2]))
    squares = (own["z_population"] ** 2).groupby(own["subject"].str.split("-").str[0]).mean()
    assert abs(squares.mean() - 1) < 3 * squares.sem()
    assert own["expected_sd"].mean() > 1.03 * scores(model, people(800, 5))["expected_sd"].mean()


def test_harmonised_volumes_stay_positive_and_lose_their_site():
    low, high = people(150, skewed=True), people(150, 1, "B", skewed=True)
    high[REGIONS] *= 4
    both = pd.concat([low, high], ignore_index=True)
    table = normfield.score(fit(both, site="site"), both, harmonised=True)["harmonised"]
    assert (table[REGIONS] > 0).all(axis=None)
    logs = np.log(table[REGIONS]).sub(0.02 * table["age"], axis=0).groupby(table["site"]).mean()
    assert logs.diff().abs().max(axis=None) < 0.1


def test_confounded_sites_are_named(caplog):
    young, old = people(50, ages=(8, 12)), people(50, 1, "B", ages=(60, 70))
    assert "Site is confounded with 'age'" in notes(fit(young, old, site="site"))
    upgraded = people(60, visits=2).assign(site=["old", "new"] * 60)
    assert "Site is confounded with time" in notes(fit(upgraded, site="site"))
    assert "confounded" not in notes(
        fit(people(50, visits=2), people(50, 1, "B", visits=2), site="site")
    )
    groups = [
        people(40).assign(group="control"),
        people(40, 1, "B").assign(group="control"),
        people(30, 2, "C").assign(group="patient"),
    ]
    fit(*groups, site="site", reference="group=control")
    assert "confounded with the reference group: 1 site ('C')" in caplog.text


def test_a_visit_far_outside_its_own_sites_ages_is_flagged():
    model = fit(people(60), people(40, 1, "B", ages=(20, 30)), site="site")
    model = normfield.adapt(model, people(20, 2, "C", ages=(60, 75)))
    new = pd.concat(
        [people(1, 3, site, ages=(age, age)) for site, age in (("A", 50), ("B", 50), ("C", 25))]
    )
    flags = normfield.score(model, new)["subjects"]["flags"].fillna("")
    assert flags.tolist() == ["", "age_outside_site", "age_outside_site"]


@pytest.mark.realdata
def test_real_subcortical_volumes_are_calibrated_in_every_region():
    from _tables import table

    results = normfield.validate(table("aomic_piop2 subcortical"), options={"proposals": 128})
    by_region = results["heldout"].groupby("region")["z_population"]
    assert by_region.var().between(0.85, 1.2).all()
    assert by_region.skew().abs().mean() < 0.12
    assert not results["calibration"]["far"].any()
