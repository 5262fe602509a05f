import json

import pandas as pd
import pytest

from normfield import InputError
from normfield.output._folder import Folder, check_target, read_tables


def write(path, names, value=1, command="score", inputs=()):
    with Folder(path, command, inputs) as folder:
        for name in names:
            folder.append(name, pd.DataFrame({"x": [value]}))


def visible(path):
    return sorted(p.name for p in path.iterdir() if p.name != ".normfield.json")


def test_a_rerun_replaces_its_own_files_and_says_so(tmp_path, caplog):
    write(tmp_path, ["a.csv", "b.csv"])
    write(tmp_path, ["c.csv"], command="validate")
    (tmp_path / "mine.txt").write_text("kept")
    write(tmp_path, ["a.csv"], value=2)
    assert visible(tmp_path) == ["a.csv", "c.csv", "mine.txt"]
    assert read_tables(tmp_path)["a"]["x"].tolist() == [2]
    assert "Replaced the earlier 'a.csv'" in caplog.text
    assert "Removed the earlier 'b.csv'" in caplog.text


@pytest.mark.parametrize("edited", [False, True])
def test_a_foreign_or_edited_file_is_never_replaced(tmp_path, edited):
    if edited:
        write(tmp_path, ["b.csv"])
    (tmp_path / "b.csv").write_text("my own work")
    with pytest.raises(InputError, match=r"b\.csv' exists"):
        write(tmp_path, ["a.csv", "b.csv"])
    assert visible(tmp_path) == ["b.csv"]
    assert (tmp_path / "b.csv").read_text() == "my own work"


def test_an_earlier_output_that_is_now_an_input_stays(tmp_path):
    write(tmp_path, ["a.csv"])
    (tmp_path / "link.csv").symlink_to("a.csv")
    with pytest.raises(InputError, match="is an input"):
        write(tmp_path, ["a.csv"], inputs=[tmp_path / "link.csv"])
    write(tmp_path, ["b.csv"], inputs=[tmp_path / "a.csv"])
    assert (tmp_path / "a.csv").exists()


def test_an_interrupted_run_changes_nothing(tmp_path):
    write(tmp_path / "old", ["a.csv"])
    for name in ("old", "new"):
        with pytest.raises(KeyboardInterrupt), Folder(tmp_path / name, "score", ()) as folder:
            folder.append("a.csv", pd.DataFrame({"x": [2]}))
            raise KeyboardInterrupt
    assert visible(tmp_path) == ["old"]
    assert visible(tmp_path / "old") == ["a.csv"]
    assert read_tables(tmp_path / "old")["a"]["x"].tolist() == [1]


def test_the_record_cannot_reach_outside_its_folder(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "other").write_text("abc")
    (tmp_path / "out/.normfield.json").write_text(json.dumps({"score": {"../other": 3}}))
    write(tmp_path / "out", ["a.csv"])
    assert (tmp_path / "other").exists()


def test_a_file_and_a_folder_are_not_confused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        Folder(tmp_path / "file" / "below", "score", ())
    with pytest.raises(InputError, match="is a folder"):
        check_target(tmp_path, (), lambda path: True)
