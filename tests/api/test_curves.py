"""``curves``, ``simulate`` and the two plots, against what ``score`` gives for real rows."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import normfield
from normfield import InputError
from normfield.cli._main import main
from tests.api import cohorts

GRID = pd.DataFrame({"age": [75, 65.5, 70], "sex": ["M", "f", "F"], "scanner": ["B", "A", "A"]})


@pytest.fixture(scope="module")
def default(reading):
    """The default model, on measures with a long upper tail."""
    table = cohorts.table(120)
    table[cohorts.REGIONS] = np.exp(2 * table[cohorts.REGIONS])
    return normfield.fit(table, **cohorts.choices("extended"), site="scanner", **reading)


def measured(curves, column):
    """A table of people whose measurements are one column of the curves."""
    values = curves[column].to_numpy().reshape(-1, 16)
    people = curves[["age", "sex", "site"]].iloc[::16].rename(columns={"site": "scanner"})
    people = people.reset_index(drop=True).assign(id=[f"p{k:03d}" for k in range(len(values))])
    return people.join(pd.DataFrame(values, columns=cohorts.REGIONS))


@pytest.mark.parametrize("centile", [2.5, 50, 90])
def test_a_value_on_a_curve_is_scored_at_that_centile(default, centile):
    curves = normfield.curves(default, GRID)
    scores = normfield.score(default, measured(curves, f"centile_{centile:g}"))["scores"]
    np.testing.assert_allclose(scores["centile"], centile, atol=1e-3)
    np.testing.assert_allclose(curves["expected"], scores["expected"])
    assert curves["age"].iloc[::16].tolist() == [75, 65.5, 70]


def test_without_a_grid_the_curves_span_the_fitted_ages_by_sex(model, caplog):
    curves = normfield.curves(model, regions=["r00", "r1?"], centiles=[95, 5])
    assert set(curves["age"]) == set(range(61, 82))
    assert set(curves["sex"]) == {"F", "M"}
    assert curves["region"].nunique() == 7
    assert list(curves.filter(like="centile")) == ["centile_5", "centile_95"]
    assert "site=B" in caplog.text
    fixed = normfield.curves(model, at={"Sex": "m", "scanner": "a", "age": "95"})
    assert fixed[["sex", "site", "flags"]].drop_duplicates().to_numpy().tolist()[0][:2] == [
        "M",
        "A",
    ]
    assert fixed["flags"].str.contains("age_out_of_range").all()


def test_curves_know_an_adapted_site_and_the_levels_of_a_cohort_built_from_arrays(model):
    adapted = normfield.adapt(model, cohorts.table(12, sites=("0 clinic",), seed=3))
    assert set(normfield.curves(adapted, regions="r00")["site"]) == {"0 clinic"}
    table = cohorts.table().assign(wave=lambda rows: rows.index // 3 % 3 * 5.0)
    cohort = normfield.Cohort(
        table[cohorts.REGIONS].to_numpy(), table["id"], table["age"], table, model.space
    )
    built = normfield.fit(cohort, model="regionwise", formula="C(wave) + sex + age")
    curves = normfield.curves(built, regions="r00", at={"wave": 10})
    assert (set(curves["sex"]), set(curves["wave"])) == ({"F", "M"}, {10})
    assert curves["age"].nunique() > 12


def test_a_next_visit_at_the_end_of_its_range_gets_that_z_of_change(default):
    now = measured(normfield.curves(default, GRID), "centile_90")
    now.loc[1, "r03"] = np.nan
    ahead = normfield.curves(default, now, gap=2.5, centiles=[2.5])
    assert len(ahead) == 3 * 16 - 1
    later = ahead.pivot(index="subject", columns="region", values="centile_2.5").reset_index()
    later = now.assign(age=now["age"] + 2.5, **later[cohorts.REGIONS])
    scores = normfield.score(default, pd.concat([now, later]))["scores"]
    z = scores.dropna(subset="z_change")
    np.testing.assert_allclose(z["z_change"], stats.norm.ppf(0.025), atol=1e-4)
    np.testing.assert_allclose(ahead["forecast"], z["forecast"])


def test_one_present_value_can_be_typed_or_tabled(model):
    person = {"age": 70, "sex": "F", "scanner": "A", "r05": 2.0}
    typed = normfield.curves(model, at=person, gap=1)
    tabled = normfield.curves(model, pd.DataFrame([person]), gap=1)
    pd.testing.assert_frame_equal(typed, tabled[typed.columns], check_dtype=False, check_like=True)
    assert typed[["age", "region", "present"]].to_numpy().tolist() == [[71, "r05", 2.0]]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"centiles": [0, 50]}, "above 0"),
        ({"regions": "r99"}, "no region 'r99'"),
        ({"at": {"height": 2}}, "no covariate or region 'height'"),
        ({"at": {"age": "old"}}, "one number"),
        ({"at": {"sex": "X"}}, "X"),
        ({"at": {"r00": 2}}, "without --gap"),
        ({"gap": 1}, "present value"),
        ({"gap": -1, "at": {"r00": 2}}, "positive"),
        ({"grid": GRID, "gap": 1}, "present value"),
        ({"grid": GRID.drop(columns="sex")}, "'sex'"),
        ({"grid": GRID.assign(sex=["M", None, "F"])}, "'sex' is empty in row '?2"),
        ({"grid": GRID, "at": {"sex": "M"}}, "has too"),
        ({"out": "curves.txt"}, "ends in .csv"),
    ],
)
def test_bad_requests_for_curves_are_refused(model, keywords, message):
    with pytest.raises(InputError, match=message):
        normfield.curves(model, **keywords)


def test_simulated_people_get_standard_normal_scores(default):
    people = cohorts.table(1500, visits=2, seed=7)
    people["age"] = people["age"].clip(upper=79.9) + people.groupby("id").cumcount() / 10
    drawn = normfield.simulate(default, people, seed=1)
    scores = normfield.score(default, drawn)["scores"]
    for name, visit in (("z_population", 1), ("z_change", 2)):
        z = scores[scores["visit"] == visit].groupby("region")[name]
        assert z.mean().abs().max() < 4 / np.sqrt(1500)
        assert (z.var() - 1).abs().max() < 4 * np.sqrt(2 / 1500)


def test_a_simulated_table_holds_no_real_measurement_and_fits(model, reading, caplog):
    real = cohorts.table().sample(frac=1, random_state=0, ignore_index=True).assign(mmse=29)
    drawn = normfield.simulate(model, real)
    labels = ["id", "age", "sex", "group", "scanner"]
    assert list(drawn) == [*labels, "synthetic", *cohorts.REGIONS]
    pd.testing.assert_frame_equal(drawn[labels], real[labels], check_dtype=False)
    assert "mmse" in caplog.text
    with pytest.raises(InputError, match="Row 2 has the same 'id', 'age'"):
        normfield.simulate(model, real.iloc[[0, 0]])
    pd.testing.assert_frame_equal(drawn, normfield.simulate(model, real[labels]))
    assert not np.isin(drawn["r00"], normfield.simulate(model, real, seed=1)["r00"]).any()
    assert (
        normfield.fit(drawn, **cohorts.choices("longitudinal"), **reading).space.names[0] == "r00"
    )


def test_the_commands_write_and_replace_only_their_own_files(model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model.save("m.nc")
    GRID.assign(subject=["=a", "b", "c"]).to_csv("grid.csv", index=False)

    def run(command):
        with pytest.raises(SystemExit) as exit:
            main(command.split())
        return exit.value.code

    assert run("curves m.nc grid.csv --out a.csv --regions r00") == 0
    assert pd.read_csv("a.csv")["subject"].tolist() == ["'=a", "b", "c"]
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "a.pdf").read_bytes())) == 1
    assert run("curves m.nc --out b.csv --figure b.svg --gap 1 --at r00=2.3 --centiles 5,50") == 0
    assert run("curves m.nc --out a.csv --no-figure") == 0
    assert run("simulate m.nc grid.csv --out drawn.parquet") == 0
    assert pd.read_parquet("drawn.parquet")["subject"].tolist() == ["=a", "b", "c"]
    assert {"a.csv", "a.pdf", "b.csv", "b.svg"} <= {path.name for path in tmp_path.iterdir()}
    for refused in ("curves m.nc --out grid.csv", "simulate m.nc grid.csv --out a.csv"):
        assert run(refused) == 2
    assert capsys.readouterr().err.count("Error:") == 2
    assert len(pd.read_csv("grid.csv")) == 3


def test_a_map_is_drawn_on_the_users_axes_alone(model):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    values = {"lh_insula_thickness": -2.0, "Right-Hippocampus": 1.0}
    assert normfield.plot_map(values, ax=left, limits=(-3, 3), cmap="viridis") is left
    assert set(left.collections[0].get_array().compressed()) == {-2.0, 1.0}
    assert not right.collections
    normfield.plot_map(pd.Series({"r03": 5.0}), model.space, ax=right, colorbar=False)
    assert right.collections[0].get_array().tolist() == [None] * 3 + [5.0] + [None] * 12
    assert len(figure.axes) == 3
    for bad in ([1.0, 2.0], pd.Series([1.0, 2.0]), pd.Series([1.0, 2.0], ["a", "a"]), {"a": "b"}):
        with pytest.raises(InputError, match="plot_map"):
            normfield.plot_map(bad, ax=left)


def test_a_centile_chart_shows_a_persons_own_values(default):
    person = cohorts.table(seed=9).query("id == 's003'").copy()
    person[cohorts.REGIONS] = np.exp(2 * person[cohorts.REGIONS])
    axes = normfield.plot_centiles(default, "r02", person, ax=Figure().subplots())
    median, visits = axes.lines
    np.testing.assert_allclose(visits.get_xydata(), person[["age", "r02"]])
    at = {"age": median.get_xdata()[4], "sex": person["sex"].iloc[0], "site": "B"}
    expected = normfield.curves(default, at=at, regions="r02")["centile_50"].item()
    assert median.get_ydata()[4] == pytest.approx(expected)
    other = normfield.plot_centiles(
        default, "r02", person, at={"site": "A"}, ax=Figure().subplots()
    )
    moved = person.assign(scanner="A", r02=other.lines[1].get_ydata())
    z = [normfield.score(default, t)["scores"].query("region == 'r02'") for t in (person, moved)]
    np.testing.assert_allclose(z[0]["z_population"], z[1]["z_population"], atol=0.1)
    axes.figure.savefig(io.BytesIO(), dpi=20)
