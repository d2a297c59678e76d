"""results.csv is the user's data: read however it was saved, and never lost without a copy and a word."""

import csv
import io
import os
import random
import shutil
from pathlib import Path

import pytest
from support import ROOT, SMALL, csv_rows, write

import gssa_cli
from gssa_cli.io.sheet import is_result, is_setting
from gssa_cli.runs import folder as folder_module
from gssa_cli.runs.folder import ResultFolder
from gssa_cli.runs.pool import Workers
from gssa_cli.runs.runner import CellWork, run_cell
from gssa_cli.runs.work import RunOptions, sweep_into
from gssa_cli.spec.cell import Cells
from gssa_cli.spec.grid import read_grid
from gssa_cli.spec.schema import GROUPS, Spec

GRID = SMALL | {"label": "Zoë", "sweep": {"regression": ["rls-tsvd", "ols"], "parameters.gamma": [5, 1.5]}}
CSV = Path("results/grid/results.csv")


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    def map_here(self, function, items, if_dead):
        return ((position, function(item, 1)) for position, item in enumerate(items))

    monkeypatch.setattr(Workers, "map", map_here)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    gssa_cli.sweep(write(folder / "grid.yaml", GRID), folder / CSV.parent, jobs=1)
    return folder


@pytest.fixture
def swept(finished):
    """The lines of a finished sweep's results.csv, as lists of cells."""
    shutil.copytree(finished, ".", dirs_exist_ok=True)
    return list(csv.reader(io.StringIO(CSV.read_text(encoding="utf-8"))))


def save(lines, encoding="utf-8", delimiter=","):
    with CSV.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(lines)


def sweep(progress):
    cells = Cells(read_grid(write("grid.yaml", GRID)))
    folder = ResultFolder(CSV.parent, "grid", cells)
    sweep_into(folder, cells, folder.missing(), RunOptions(update=progress))


def copies():
    return [path.read_bytes() for path in sorted(CSV.parent.glob("earlier/*"))]


def retyped(lines, column, value):
    lines[1][lines[0].index(column)] = value
    return lines


def in_german(lines):
    numbers = [
        [cell.replace(".", ",") if cell[-1:].isdigit() else cell for cell in line] for line in lines[1:]
    ]
    return [lines[0], *([{"true": "WAHR"}.get(cell, cell) for cell in line] for line in numbers)]


EDITS = {
    "sorted": lambda lines: save(
        [lines[0], *sorted(lines[1:], key=lambda line: line[lines[0].index("max_error")])]
    ),
    "reversed": lambda lines: save([lines[0], *lines[:0:-1]]),
    "sep": lambda lines: save([["sep=", ""], *in_german(lines)], "cp1252", ";"),
    "title": lambda lines: save([["My results; first try"], [], *lines]),
    "capitals": lambda lines: save([[name.upper() for name in lines[0]], *lines[1:]]),
    "total": lambda lines: save(
        [*lines, ["Total", *["12" if "se" in name else "" for name in lines[0][1:]]]]
    ),
    "notes": lambda lines: save([[f"note {i}", *line] for i, line in enumerate(lines)]),
    "degree": lambda lines: save(retyped(lines, "degree", " 1.0")),
    "status": lambda lines: save(retyped(lines, "status", "Solved ")),
    "kappa": lambda lines: save(retyped(lines, "kappa", "1E+10")),
    "method": lambda lines: save(retyped(lines, "regression", "RLS-TSVD")),
    "model": lambda lines: save(retyped(lines, "model", "Growth")),
    "key": lambda lines: save(retyped(lines, "cell", "1.2E+19")),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_file_gives_the_same_table_and_solution(edit, swept, gssa):
    clean = gssa("table", CSV.parent, "--cumulative")
    EDITS[edit](swept)
    assert gssa("table", CSV.parent, "--cumulative") == clean and clean.status == 0
    solution = gssa_cli.load(CSV.parent, {"gamma": 5, "regression": "RLS_TSVD"})
    assert (solution.degree, solution.spec["parameters.gamma"]) == (2, 5)


def test_without_the_store_any_shuffle_gives_one_table(swept, gssa):
    shutil.rmtree(CSV.parent / ".store")
    tables = set()
    for seed in range(5):
        save([swept[0], *random.Random(seed).sample(swept[1:], 8)])
        tables.add(gssa("table", CSV.parent, "--cumulative").out)
    assert len(tables) == 1


def test_a_deleted_store_and_a_stopped_sweep_lose_no_row(swept):
    def stop(done, failures):
        if done == 2:
            raise KeyboardInterrupt

    before = CSV.read_bytes()
    shutil.rmtree(CSV.parent / ".store")
    with pytest.warns(gssa_cli.GssaWarning, match="A copy is in"), pytest.raises(KeyboardInterrupt):
        sweep(stop)
    assert len(csv_rows(CSV)) == 8 and copies() == [before]


def test_notes_and_accents_survive_a_larger_sweep(swept, gssa):
    notes = ["notes", "Zoë's, =best", *[""] * 7]
    save([[note, *line, "x"] for note, line in zip(notes, swept, strict=True)], "cp1252")
    assert "Warning" not in gssa("sweep", "grid.yaml", "--set", "sweep.parameters.gamma=[2, 5, 1.5]").err
    rows = csv_rows(CSV)
    assert next(iter(rows[0])) == "notes" and {row["label"] for row in rows} == {"Zoë"}
    assert [row["notes"] for row in rows] == ["", "", "Zoë's, =best", *[""] * 9]
    assert [row["x"] for row in rows].count("x") == 8 and not copies()


@pytest.mark.parametrize(
    "edit", [EDITS["title"], EDITS["total"], lambda x: save(retyped(x, "max_error", "-3"))]
)
def test_what_a_write_drops_or_alters_is_copied_first(edit, swept, gssa):
    clean = CSV.read_bytes()
    edit(swept)
    edited = CSV.read_bytes()
    assert "earlier" in gssa("sweep", "grid.yaml").err
    assert copies() == [edited] and CSV.read_bytes() == clean


def test_repeating_a_run_copies_nothing(gssa):
    gssa("run", write("grid.yaml", SMALL))
    assert "Warning" not in gssa("run", "grid.yaml").err and not copies()


@pytest.fixture
def excel(monkeypatch):
    """Keeps results.csv open as Windows does, until the returned list is emptied."""
    is_open, replace, open_file = [True], os.replace, Path.open

    def deny(path):
        if is_open and Path(path).name == "results.csv":
            raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "replace", lambda source, path: deny(path) or replace(source, path))
    monkeypatch.setattr(
        Path,
        "open",
        lambda path, mode="r", *rest, **more: (
            ("a" in mode and deny(path)) or open_file(path, mode, *rest, **more)
        ),
    )
    monkeypatch.setattr(folder_module, "CLOSING_SECONDS", 0)
    return is_open


def test_a_file_that_is_closed_during_the_sweep_is_written_then(excel):
    with pytest.warns(gssa_cli.GssaWarning, match="close it"):
        sweep(lambda done, _: done == 3 and excel.clear())
    assert len(csv_rows(CSV)) == 8 and list(CSV.parent.glob("*.csv")) == [CSV]


def test_a_file_that_stays_open_loses_nothing_and_misleads_nobody(excel, gssa):
    excel.clear()
    gssa("run", write("grid.yaml", SMALL))
    excel.append(True)
    ran = gssa("run", "grid.yaml", "--set", "seed=7")
    assert ran.status == 0 and "close it" in ran.err and "results-waiting.csv" in ran.err
    with pytest.warns(gssa_cli.GssaWarning, match="was open"):
        assert gssa_cli.load(CSV.parent).spec["seed"] == 7
    excel.clear()
    gssa("sweep", "grid.yaml", "--set", "seed=7")
    assert [row["seed"] for row in csv_rows(CSV)] == ["7", "7"] and list(CSV.parent.glob("*.csv")) == [CSV]


@pytest.mark.filterwarnings("ignore:.*A copy is in")
@pytest.mark.parametrize("head_start", [0, 2])
def test_two_sweeps_of_one_spec_at_once_keep_both(head_start):
    grids = [read_grid(write("grid.yaml", GRID), [f"seed={seed}"]) for seed in (1, 2)]
    first, second = (ResultFolder(CSV.parent, "grid", Cells(grid)) for grid in grids)
    ours, theirs = ([run_cell(CellWork(cell), 1) for cell in Cells(grid)] for grid in grids)
    first.prepare()
    for finished in ours[:head_start]:
        first.add(finished)
    second.prepare()
    second.rewrite()
    for finished in ours[head_start:]:
        first.add(finished)
    first.finish()
    for finished in theirs:
        second.add(finished)
    second.finish()
    assert sorted(row["seed"] for row in csv_rows(CSV)) == ["1"] * 8 + ["2"] * 8


def test_where_picks_rows_and_says_what_there_is(swept, gssa, refusal):
    whole = gssa("table", CSV.parent, "--cumulative").out.splitlines()
    picked = gssa("table", CSV.parent, "--cumulative", "--where", "gamma=1.50", "--where", "degree=2").out
    assert "gamma" not in picked and len(picked.splitlines()) == len(whole) - 5
    assert "The values are: 5, 1.5" in refusal("table", CSV.parent, "--where", "gamma=3")
    assert "Did you mean 'gamma'" in refusal("table", CSV.parent, "--where", "gama=5")
    assert "KEY=VALUE" in refusal("table", CSV.parent, "--where", "gamma")
    with pytest.raises(gssa_cli.GssaError, match=r"2 cells.*--where regression=rls-tsvd"):
        gssa_cli.load(CSV.parent, "gamma=5")


@pytest.mark.filterwarnings("ignore:.*A copy is in")
@pytest.mark.parametrize("solver", ["accelerated", "adaptive"])
def test_raising_the_degree_keeps_the_lower_degrees_work(solver):
    spec = SMALL | {"solver": solver, "label": "=1", "moments": {"m": "mean(k)"}}
    lower, raised = (gssa_cli.sweep(spec | {"degree": degree}, "out") for degree in (2, 3))
    kept = ["degree", "cpu_seconds", "wall_seconds", "mean_error", "moments.m", "label"]
    assert [[row[key] for key in kept] for row in raised.rows[:2]] == [
        [row[key] for key in kept] for row in lower.rows
    ]
    assert raised.load({"degree": 1}).spec["max_degree"] == 3
    assert raised.load().errors.mean < lower.load().errors.mean
    if solver == "accelerated":  # the adaptive solver only starts from the kept degree
        assert raised.load().errors.mean == pytest.approx(
            gssa_cli.solve(spec | {"degree": 3}).solution.errors.mean
        )


def test_a_folder_of_the_first_release_takes_new_rows(gssa):
    shutil.copytree(ROOT / "tests/samples/format-1/folder", CSV.parent)
    before = csv_rows(CSV)
    gssa("run", write("grid.yaml", SMALL))
    assert [{key: row[key] for key in before[0]} for row in csv_rows(CSV)[:8]] == before and not copies()


COMMANDS_OWN = ["calibrate", "optimize", "path", "data", "estimate"]


def test_every_key_of_a_spec_is_known_as_a_setting():
    renamed = {"degree": "max_degree", "moments": "moments_formula", "welfare": "welfare_formula"}
    keys = [renamed.get(key, key) + (".x" if key in GROUPS else "") for key in Spec.model_fields]
    assert [key for key in keys if not is_setting(key)] == [f"{key}.x" for key in COMMANDS_OWN]
    assert is_result("moments.hours") and not is_setting("moments.hours") and not is_setting("notes")
