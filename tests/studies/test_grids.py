"""Grids of scenarios, and figures of many scenarios and methods."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from normfield._errors import InputError
from normfield.report import theme
from normfield.report.studies._by_scenario import spread_plot
from normfield.report.studies._methods import method_colours
from normfield.report.studies._nested_loop import nested_loop_plot
from normfield.report.studies._zip import zip_plot
from normfield.studies._batch import generate
from normfield.studies._grid import _word
from tests.studies.running import carry_out, normative

ORACLE = {"oracle": {"patches": False}}


def test_a_grid_crosses_its_factors_and_they_become_columns(tmp_path):
    grid = {"RHO": ["0.1", 0.7], "subjects.reference": [10, 20], "pattern": ["diffuse"]}
    study = normative(ORACLE, {"sweep": {"grid": grid, "sigma": 0.3}, "plain": {}}, replicates=1)
    design = study.merged("scenarios", "sweep_pattern-diffuse_rho-0.1_subjects.reference-20")
    assert (design["rho"], design["sigma"]) == (0.1, 0.3)
    assert design["subjects"] == {"reference": 20, "held_out": 10, "abnormal": 5}
    tables = carry_out(study, tmp_path)
    rows = tables["summary"].query("metric == 'mse'")
    assert list(rows)[6:] == ["failed", "grid", "rho", "subjects.reference", "pattern"]
    levels = rows[["rho", "subjects.reference"]].to_numpy()
    np.testing.assert_array_equal(levels, [*product([0.1, 0.7], [10, 20]), [np.nan] * 2])
    assert set(tables["detection"]["pattern"]) == {"localized", "diffuse"}
    assert set(tables["detection"]["design.pattern"].dropna()) == {"diffuse"}
    assert set(tables["replicates"]["rho"].dropna()) == {0.1, 0.7}


def test_a_cell_does_not_depend_on_the_rest_of_its_grid():
    small = normative(ORACLE, {"g": {"grid": {"rho": [0.5], "visits": [[1, 3]]}}})
    large = normative(ORACLE, {"g": {"grid": {"visits": [2, [1, 3]], "rho": [0, 0.5]}}})
    (name,) = small.section["scenarios"]
    assert small.spec(name, "oracle") == large.spec(name, "oracle")


@pytest.mark.parametrize("same", [True, False])
def test_the_cells_of_a_grid_share_their_random_numbers_only_if_asked(same):
    study = normative(ORACLE, {"g": {"grid": {"sigma": [0.5, 1]}, "same_seeds": same}})
    first, second = (generate(study.spec(name), 1) for name in study.section["scenarios"])
    assert np.array_equal(first.truth.deviation, second.truth.deviation) == same


@given(st.lists(st.integers() | st.text() | st.lists(st.integers(0, 9), min_size=2), unique_by=str))
def test_any_level_makes_a_file_name_of_its_own(levels):
    words = list(map(_word, levels))
    assert all(re.fullmatch(r"[a-z0-9_.-]+", word) for word in words)
    assert len(set(words)) == len(words)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"roh": [0.1]}, "g.grid: there is no key 'roh'. Did you mean 'rho'?"),
        ({"subjects.refrence": [9]}, "Did you mean 'reference'?"),
        ({"rho": [0.1, 2]}, "g.grid.rho: 2 is greater than"),
        ({"rho": 0.1}, "0.1 is not of type 'array'"),
        ({"rho": []}, "g.grid.rho"),
        ({"rho": [0.1, 0.10]}, "two scenarios would be called 'g_rho-0.1'"),
        ({"replicates": [1, 2]}, "crosses design keys, not 'replicates'"),
        ({"regions": [2]}, "cannot exceed regions (2)"),
    ],
)
def test_a_mistake_in_a_grid_is_named(grid, message):
    with pytest.raises(InputError, match=re.escape(message)):
        normative(ORACLE, {"g": {"grid": grid}})


def test_figures_of_100_scenarios_and_12_methods_show_every_estimate():
    levels = {"rho": [0, 0.2, 0.4, 0.6, 0.8], "visits": [1, 2, 3, 4], "sigma": [1, 2, 3, 4, 5]}
    section = normative(ORACLE, {"g": {"grid": levels}}).section
    methods = [f"method_{k}" for k in range(12)]
    summary = pd.DataFrame(product(section["scenarios"], methods), columns=["scenario", "method"])
    summary = summary.assign(metric="map_mse", estimate=np.arange(1200.0), mcse=1.0)
    nothing = summary[:0].assign(pattern="", magnitude="", table="")
    with theme():
        loops = nested_loop_plot(summary, nothing, section)
        heat = spread_plot(nothing, summary, [["map_mse"]])
    drawn = np.array([line.get_ydata()[::2] for line in loops.axes[0].lines])
    np.testing.assert_array_equal(drawn.T.ravel(), summary["estimate"])
    assert len(loops.axes[-1].lines) == len(levels)
    np.testing.assert_array_equal(heat.axes[0].images[0].get_array().ravel(), summary["estimate"])
    assert len(set(method_colours(methods).values())) == 12


def test_a_zip_plot_shows_the_worst_scenario_and_its_misses_on_top():
    errors = np.array([0.5, -3, 1, 2.5, 0])
    rows = pd.DataFrame(
        {"replicate": [*range(5)] * 2, "metric": ["error"] * 5 + ["sd"] * 5}
    ).assign(
        value=[*errors, *[1] * 5], table="one_cell", estimand="map", method="m", scenario="bad"
    )
    summary = pd.DataFrame({"scenario": ["good", "bad"], "estimate": [0.96, 0.6]})
    axes = zip_plot(rows, summary.assign(method="m", metric="map_coverage")).axes[1]
    intervals = axes.collections[0]
    assert [round(own[:, 0].mean(), 9) for own in intervals.get_segments()] == [0, 0.5, 1, 2.5, -3]
    colours = [tuple(colour) for colour in intervals.get_colors()]
    assert colours[0] == colours[2] != colours[3] == colours[4]
    assert "bad, 60.0%" in axes.get_title()
