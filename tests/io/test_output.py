"""Results are whole or absent, and never replace what is the user's."""

import csv
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from metamod.core import schemas
from metamod.io import atomic
from metamod.io.folders import open_folder
from metamod.io.output import check_output, write_folder, write_table
from metamod.io.tables import read_table
from tests.support.files import activities, assert_same, faults_of, save

OLD = {"a.txt": "old", "sub/b.txt": "old"}
NEW = {"a.txt": "new", "c.txt": "new"}


def content(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name[0] != ".")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.fixture(params=["swap", "two renames", "working directory"])
def out(request, tmp_path, monkeypatch):
    """An existing empty folder, under each way of putting a result in its place."""
    (tmp_path / "out").mkdir()
    if request.param == "two renames":
        monkeypatch.setattr(atomic, "_exchange", lambda *_: False)
    if request.param == "working directory":
        monkeypatch.chdir(tmp_path / "out")
    return tmp_path / "out"


def test_a_second_run_replaces_the_first_and_keeps_added_files(out):
    write_folder(out, OLD)
    save(out, {"sub/mine.txt": "mine"})
    for _ in range(2):
        write_folder(out, NEW)
    assert content(out) == NEW | {"sub/mine.txt": "mine"}
    assert list(out.parent.iterdir()) == [out] and Path.cwd().exists()


@pytest.mark.parametrize("name", ["a.txt", "sub/b.txt", "c.txt", "c.txt/inner.txt"])
def test_an_edited_file_or_an_added_one_in_the_way_stops_the_run(out, name):
    write_folder(out, OLD)
    save(out, {name: "own"})
    assert name in faults_of(write_folder, out, NEW)[0].source
    assert content(out) == OLD | {name: "own"}


def test_an_input_is_never_replaced(out, tmp_path):
    write_folder(out, OLD)
    (tmp_path / "link").symlink_to(out)
    for read in (out / "sub/b.txt", out / "sub", tmp_path / "link/a.txt"):
        assert "input" in faults_of(write_folder, out, NEW, inputs=[read])[0].message
    assert content(out) == OLD


def test_a_failure_while_writing_leaves_the_earlier_result(out):
    def fail(path):
        raise OSError(28, "No space left on device")

    write_folder(out, OLD)
    assert "No space" in faults_of(write_folder, out, NEW | {"z": fail})[0].message
    assert content(out.parent) == {f"out/{name}": text for name, text in OLD.items()}


def test_the_users_own_folders_and_files_are_refused_early(tmp_path):
    save(tmp_path, {"mine.csv": "x"})
    for target in (tmp_path, tmp_path / "mine.csv", tmp_path / "mine.csv/below"):
        assert faults_of(check_output, target)[0].remedy


def test_a_single_file_is_replaced_only_while_it_is_ours(tmp_path):
    path = tmp_path / "t.csv"
    write_table(path, activities())
    write_table(path, activities()[:1])
    assert len(pd.read_csv(path)) == 1
    assert "input" in faults_of(write_table, path, activities(), inputs=[path])[0].message
    path.write_text("edited")
    assert "changed" in faults_of(write_table, path, activities())[0].message
    assert path.read_text() == "edited"


def test_a_result_cut_short_in_the_working_directory_is_not_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_folder(".", OLD)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("pathlib.Path.unlink", lambda _: 1 / 0)
        write_folder(".", NEW)
    assert "cut short" in faults_of(open_folder, tmp_path)[0].message
    write_folder(".", NEW)
    assert content(tmp_path) == NEW


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_leaves_the_earlier_result_and_the_next_run_cleans_up(tmp_path):
    write_folder(tmp_path / "out", OLD)
    script = (
        "import os, sys; from metamod.io.output import write_folder; "
        "write_folder(sys.argv[1], {'a.txt': 'half', 'z': lambda _: os.kill(os.getpid(), 9)})"
    )
    ended = subprocess.run([sys.executable, "-c", script, tmp_path / "out"], check=False)
    assert ended.returncode == -signal.SIGKILL
    assert content(tmp_path / "out") == OLD and len(list(tmp_path.iterdir())) == 2
    write_folder(tmp_path / "out", NEW)
    assert content(tmp_path / "out") == NEW and len(list(tmp_path.iterdir())) == 1


def test_labels_that_look_like_formulas_stay_text(tmp_path):
    labels = ["=SUM(A1)", "@home", "-2+3", "'=x", "-5", "+10%", "=", "01", "1e3"]
    table = pd.DataFrame({"product": labels, "market_product": "x"})
    for name in ("t.csv", "t.xlsx"):
        write_table(tmp_path / name, table)
        assert list(read_table(tmp_path / name, schemas.PRODUCTS)["product"]) == labels
    written = [row[0] for row in csv.reader((tmp_path / "t.csv").read_text().splitlines())]
    assert written[1:] == ["'=SUM(A1)", "'@home", "'-2+3", "''=x", *labels[4:]]


def test_a_table_joined_from_an_empty_one_is_written_intact(tmp_path):
    table = activities()
    write_table(tmp_path / "t.csv", pd.concat([schemas.ACTIVITIES.empty(), table]))
    assert_same(read_table(tmp_path / "t.csv", schemas.ACTIVITIES), table)


@pytest.mark.parametrize("name", ["t.csv.gz", "t.parquet", "t.xlsx", "t.gdx"])
def test_the_same_table_gives_the_same_bytes(tmp_path, name):
    first, second = (write_table(tmp_path / run / name, activities()) for run in "ab")
    assert first.read_bytes() == second.read_bytes()
