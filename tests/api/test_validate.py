import numpy as np
import pandas as pd
import pytest
from scipy import stats

import normfield
from normfield import InputError
from normfield.output._folder import read_tables
from normfield.validation import _results as _heldout
from tests.api import cohorts

CHOICES = {"formula": "age + sex", "site": "scanner", "folds": 3, "options": cohorts.NORMATIVE}


@pytest.fixture(scope="module")
def frame():
    frame = cohorts.table(subjects=45).drop(index=[1, 2, 7]).reset_index(drop=True)
    frame.loc[[3, 9, 10], ["r03", "r10"]] = np.nan
    return frame


@pytest.fixture(scope="module")
def results(frame, reading):
    return normfield.validate(frame, models=["spatial", "regionwise"], **CHOICES, **reading)


def values(table, **keys):
    for key, value in keys.items():
        table = table[table[key] == value]
    return table.set_index("metric")["value"]


def test_held_out_scores_are_those_of_a_fit_without_the_fold(results, frame, reading):
    held = results["heldout"].query("model == 'spatial'")
    assert (held.groupby("subject")["fold"].nunique() == 1).all()
    assert len(held) == len(frame) * 16
    held = held[held["fold"] == 2].reset_index(drop=True)
    out = frame["id"].isin(held["subject"])
    model = normfield.fit(frame[~out], **cohorts.choices("spatial"), site="scanner", **reading)
    scores = normfield.score(model, frame[out])["scores"].drop(columns="flags")
    pd.testing.assert_frame_equal(held[scores.columns], scores)


@pytest.mark.parametrize(
    ("table", "keys"),
    [("metrics", {}), ("by_region", {"region": "r03"}), ("by_site", {"site": "B"})],
)
def test_metrics_equal_a_direct_computation(results, table, keys):
    everyone = results["heldout"].query("model == 'spatial'").dropna(subset="observed")
    held = everyone.query(" and ".join(["fold > 0", *(f"{k} == '{v}'" for k, v in keys.items())]))
    found = values(results[table], model="spatial", **keys)
    for name in ("z_population", "z_change"):
        z = held[name].dropna()
        expected = [
            z.mean(),
            z.var(),
            (z.abs() > stats.norm.isf(0.025)).mean(),
            stats.skew(z),
            stats.kurtosis(z),
        ]
        names = [f"{name}_{key}" for key in ("mean", "var", "tail", "skewness", "kurtosis")]
        np.testing.assert_allclose(found[names], expected, atol=1e-10)

    trivial = pd.concat(
        {
            k: everyone[everyone["fold"] != k]
            .groupby("region")["observed"]
            .agg(mean="mean", sd=lambda y: y.std(ddof=0))
            for k in (1, 2, 3)
        },
        names=["fold"],
    )
    t = held.join(trivial, on=["fold", "region"])
    loss = stats.norm.logpdf(t["observed"], t["mean"], t["sd"]) - stats.norm.logpdf(
        t["observed"], t["expected"], t["expected_sd"]
    )
    assert found["msll"] == pytest.approx(loss.mean())
    left, total = (((t["observed"] - t[m]) / t["sd"]).pow(2).sum() for m in ("expected", "mean"))
    assert found["explained_variance"] == pytest.approx(1 - left / total)

    later = held[everyone.groupby(["subject", "region"]).cumcount().loc[held.index] > 0]
    assert found["forecast_rmse"] == pytest.approx(
        np.sqrt((later["observed"] - later["forecast"]).pow(2).mean())
    )
    assert found["forecast_coverage"] == pytest.approx(
        (later["z_change"].abs() <= stats.norm.isf(0.025)).mean()
    )


def test_baselines_are_judged_on_the_models_cells(results, frame):
    by_subject = frame.groupby("id")[cohorts.REGIONS]
    earlier = by_subject.shift().groupby(frame["id"])
    forecasts = {
        "carry_forward": earlier.ffill(),
        "own_mean": earlier.expanding().mean().droplevel(0),
    }
    last = ~frame["id"].duplicated(keep="last")
    for name, forecast in forecasts.items():
        squares = (frame[cohorts.REGIONS] - forecast) ** 2
        found = values(results["metrics"], model=name)
        assert found["forecast_rmse"] == pytest.approx(np.sqrt(np.nanmean(squares)))
        assert found["last_visit_rmse"] == pytest.approx(np.sqrt(np.nanmean(squares[last])))
        assert 0.92 < found["forecast_coverage"] < 0.98
    assert results["metrics"].query("metric == 'forecast_rmse'")["n"].nunique() == 1


def test_log_density_is_per_observed_value(results, frame, reading):
    total = 0.0
    for _, held in results["heldout"].groupby("fold"):
        out = frame["id"].isin(held["subject"])
        model = normfield.fit(
            frame[~out], **cohorts.choices("regionwise"), site="scanner", **reading
        )
        cohort = normfield.read(frame[out], site="scanner", **reading)
        total += model._saved.fitted.predict(cohort).visits["log_density"].sum()
    found = values(results["metrics"], model="regionwise")["log_density"]
    assert found == pytest.approx(total / frame[cohorts.REGIONS].count().sum())


def test_differences_from_the_first_model_are_paired_by_subject(results):
    held = results["heldout"].groupby(["model", "subject"])["z_population"]
    gap, n = held.sum()["regionwise"] - held.sum()["spatial"], held.count()["spatial"]
    without = (gap.sum() - gap) / (n.sum() - n)
    row = results["metrics"].set_index(["model", "metric"]).loc["regionwise", "z_population_mean"]
    assert row["difference"] == pytest.approx(gap.sum() / n.sum())
    assert row["difference_se"] == pytest.approx(np.sqrt((len(n) - 1) * without.var(ddof=0)))


def test_a_lone_site_or_level_is_named_and_not_scored(reading, caplog, tmp_path):
    frame = cohorts.table()
    frame.loc[frame["id"] == "s003", "scanner"] = "lone"
    frame["sex"] = np.where(frame["id"] == "s008", "M", "F")
    results = normfield.validate(frame, models="regionwise", out=tmp_path, **CHOICES, **reading)
    assert "site 'lone', so 1 subject cannot be held out: 's003'" in caplog.text
    assert "sex 'M', so 1 subject cannot be held out: 's008'" in caplog.text
    assert results["folds"][["scored", "unscored"]].sum().tolist() == [28, 2]
    assert not {"s003", "s008"} & set(results["heldout"]["subject"])
    stored = read_tables(tmp_path)
    assert set(stored) == set(results)
    for name, table in results.items():
        pd.testing.assert_frame_equal(stored[name], table, check_dtype=False)


def test_a_large_cohort_keeps_a_sample_of_scores_but_counts_all(reading, monkeypatch):
    monkeypatch.setattr(_heldout, "_KEPT_CELLS", 12)
    monkeypatch.setattr(_heldout, "_KEPT_LOCATIONS", 4)
    results = normfield.validate(cohorts.table(visits=1), models="regionwise", folds=2, **reading)
    assert results["heldout"][["subject", "region"]].nunique().tolist() == [3, 4]
    assert set(results["metrics"]["n"]) == {30 * 16}
    assert set(results["metrics"]["model"]) == {"regionwise"}


def test_a_model_without_covariates_can_be_compared_with_one_that_has_them(reading, caplog):
    models, options = ["regionwise", "basis"], cohorts.NORMATIVE
    results = normfield.validate(
        cohorts.table(), models=models, formula="age", folds=2, options=options, **reading
    )
    assert "does not apply to 'basis'" in caplog.text
    assert list(values(results["metrics"], model="basis").index) == ["reconstruction_rmse"]


@pytest.mark.parametrize("folds", [1, 31])
def test_impossible_folds_are_refused(reading, folds):
    with pytest.raises(InputError, match="--folds"):
        normfield.validate(cohorts.table(), folds=folds, **reading)
