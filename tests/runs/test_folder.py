import errno
import os
from pathlib import Path

import pytest
from support import SMALL, csv_rows, write

from gssa_cli.runs import runner


@pytest.mark.parametrize("code", [errno.EROFS, errno.ENOSPC])
def test_a_read_only_or_full_folder_is_said_before_solving(code, gssa, refusal, monkeypatch):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    gssa("run", write("spec.yaml", SMALL), "--out", "out")
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*") if path.is_file()}
    monkeypatch.setattr(os, "replace", fail)
    monkeypatch.setattr(runner.CellWork, "solve", lambda *_: pytest.fail("solving began"))
    assert os.strerror(code) in refusal("run", "spec.yaml", "--out", "out")
    assert {path: path.read_bytes() for path in Path("out").rglob("*.*") if path.is_file()} == before


def test_a_file_in_place_of_the_folder(refusal):
    assert "Cannot write" in refusal("run", write("spec.yaml", SMALL), "--out", "spec.yaml")


def test_another_experiments_rows_stay(gssa):
    gssa("run", write("first.yaml", SMALL), "--out", "out")
    first = csv_rows("out/results.csv")
    ran = gssa("run", write("second.yaml", SMALL | {"model": "rare-disasters"}), "--out", "out")
    rows = csv_rows("out/results.csv")
    assert "holds another experiment" in ran.err and len(rows) == 4
    assert [{key: row[key] for key in first[0]} for row in rows[:2]] == first


def test_replaced_rows_are_kept_aside(gssa):
    gssa("run", write("spec.yaml", SMALL))
    before = Path("results/spec/results.csv").read_bytes()
    assert "holds earlier results" in gssa("run", "spec.yaml", "--set", "seed=1").err
    assert [row["seed"] for row in csv_rows("results/spec/results.csv")] == ["1", "1"]
    assert [path.read_bytes() for path in Path("results/spec/earlier").iterdir()] == [before]


def test_a_csv_that_gssa_did_not_write_is_kept_aside(gssa):
    write("out/results.csv", "mine\n1\n")
    gssa("run", write("spec.yaml", SMALL), "--out", "out")
    assert [path.read_text() for path in Path("out/earlier").iterdir()] == ["mine\n1\n"]


def test_an_edited_solution_is_kept_aside(gssa):
    gssa("run", write("spec.yaml", SMALL), "--out", "out")
    assert "A copy" not in gssa("run", "spec.yaml", "--out", "out").err
    file = Path("out", csv_rows("out/results.csv")[-1]["solution"])
    original = file.read_text()
    write(file, f"{original}my remark")
    assert f"{file} holds earlier results or edits" in gssa("run", "spec.yaml", "--out", "out").err
    assert [path.read_text() for path in Path("out/solutions/earlier").iterdir()] == [f"{original}my remark"]
    assert file.read_text() == original
