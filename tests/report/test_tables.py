import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from normfield.report._style import palette
from normfield.report._tables import estimate_text, latex, markdown, wide, write_table

SUMMARY = pd.DataFrame(
    [
        ("z", "b", "mse", 0.3861, 0.0021, 10, 0),
        ("z", "b", "bias", -0.0001, 0.0004, 10, 0),
        ("a", "b", "mse", np.nan, np.nan, 0, 10),
    ],
    columns=["scenario", "method", "metric", "estimate", "mcse", "replicates", "failed"],
)


def test_wide_keeps_the_order_and_shows_failures():
    assert wide(SUMMARY, ["bias", "mse"]).to_numpy().tolist() == [
        ["z", "b", "0.000 (0.0004)", "0.386 (0.002)", 0],
        ["a", "b", "", "", 10],
    ]
    assert list(wide(SUMMARY[:2], ["mse"])) == ["scenario", "method", "mse"]


def test_wide_refuses_to_pick_one_of_several_rows():
    with pytest.raises(ValueError, match="Several rows"):
        wide(SUMMARY, ["mse"], index=["method"])


def test_one_replicate_has_no_error():
    assert estimate_text(1.23456, np.nan) == "1.235"


@given(st.text("ab_*|<>&\\`[]()~$#;!", min_size=1, max_size=12))
def test_text_stays_text_in_markdown(text):
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    tokens = parser.parse(markdown(pd.DataFrame({"name": [text]})))
    _, cell = (token for token in tokens if token.type == "inline")
    assert [(child.type, child.content) for child in cell.children] == [("text", text)]


def test_text_stays_text_in_latex_and_html(tmp_path):
    table = pd.DataFrame({"map_mse": [-0.5], "name": [r"5% & \input{x} <b>"]})
    assert latex(table).splitlines()[:5] == [
        r"\begin{tabular}{rl}",
        r"\toprule",
        r"map\_mse & name \\",
        r"\midrule",
        r"$-$0.5 & 5\% \& \textbackslash{}input\{x\} \textless{}b\textgreater{} \\",
    ]
    write_table(table, tmp_path / "table.html")
    assert "&lt;b&gt;" in (tmp_path / "table.html").read_text()


def test_a_named_index_is_written(tmp_path):
    write_table(SUMMARY.set_index("scenario"), tmp_path / "table.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "table.csv"), SUMMARY)


def test_methods_keep_their_colour_and_share_none():
    colours = palette(["mine", "spatial", "oracle", "independent", "yours"])
    assert len(set(colours.values())) == 5
    assert colours["spatial"] == palette(["spatial"])["spatial"]
