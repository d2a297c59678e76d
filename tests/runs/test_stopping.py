"""Whatever stops a cell, the degrees that it finished are kept."""

from pathlib import Path

import pytest
from support import SMALL, csv_rows, write

import gssa_cli
from gssa_cli.runs import runner
from gssa_cli.solvers.settings import PolynomialSolver
from gssa_cli.spec.cell import Cells
from gssa_cli.spec.grid import read_grid

SPEC = SMALL | {"degree": 4}
CSV = Path("results/spec/results.csv")


@pytest.fixture
def stop_with(monkeypatch):
    def arrange(error, degree=3):
        solve_degrees = PolynomialSolver.solve

        def stopping(*arguments):
            for outcome in solve_degrees(*arguments):
                if outcome.degree == degree:
                    raise error
                yield outcome

        monkeypatch.setattr(PolynomialSolver, "solve", stopping)

    return arrange


def test_ctrl_c_keeps_the_best_solution_so_far(stop_with, gssa):
    stop_with(KeyboardInterrupt())
    ran = gssa("run", write("spec.yaml", SPEC))
    assert ran.status == 130 and ran.out.count("solved") == 2 and "degree-2.json" in ran.err
    assert [row["status"] for row in csv_rows(CSV)] == ["solved"] * 2 + ["interrupted"] * 2
    assert gssa_cli.load(CSV.parent).degree == 2
    assert "1 to run" in gssa("sweep", "spec.yaml", "--dry-run").err


@pytest.mark.parametrize(("seed", "degree"), [(0, 3), (1, 1)])
def test_ctrl_c_never_replaces_results_with_less(seed, degree, stop_with, gssa):
    gssa("run", write("spec.yaml", SPEC))
    before = CSV.read_bytes()
    stop_with(KeyboardInterrupt(), degree)
    assert gssa("run", "spec.yaml", "--set", f"seed={seed}").status == 130 and CSV.read_bytes() == before


@pytest.mark.parametrize(
    ("error", "said", "unsaid"), [(KeyError("x"), "bug", "memory"), (MemoryError(), "memory", "bug")]
)
def test_a_crash_names_its_kind_and_keeps_lower_degrees(error, said, unsaid, stop_with, gssa):
    stop_with(error)
    finished = runner.run_cell(runner.CellWork(Cells(read_grid(SPEC)).only), threads=1)
    assert [row["status"] for row in finished.rows] == ["solved"] * 2 + ["crashed"] * 2
    assert list(finished.solutions) == [1, 2]
    ran = gssa("run", write("spec.yaml", SPEC))
    assert ran.status == 1 and said in ran.err and unsaid not in ran.err
    assert gssa_cli.load(CSV.parent, {"degree": 2}).degree == 2


def test_an_accuracy_that_is_missed_is_status_1_with_the_best_solution_saved(gssa):
    spec = write("spec.yaml", {"model": "growth", "degree": 2, "T": 1000, "test": {"T": 500}})
    assert gssa("run", spec, "--set", "accuracy=1e-3").status == 0 and len(csv_rows(CSV)) == 1
    assert gssa("run", spec, "--set", "accuracy=1e-12").status == 1
    assert gssa_cli.load(CSV.parent).degree == 2


def test_under_an_accuracy_only_the_degree_that_was_stopped_gets_a_row(stop_with, gssa):
    stop_with(KeyboardInterrupt(), degree=2)
    gssa("run", write("spec.yaml", {"model": "growth", "accuracy": 1e-9, "T": 1000}))
    assert [row["status"] for row in csv_rows(CSV)] == ["solved", "interrupted"]
