"""Solving one cell, and its rows of results."""

import platform
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy
import scipy

from gssa_cli.errors import InputError
from gssa_cli.experiment.columns import RESULTS, measured
from gssa_cli.model.build import build_model
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.solution.file import DegreeRecord, Saved, encode_solution
from gssa_cli.solver.classic.degrees import solve_degrees
from gssa_cli.solver.classic.tracker import Progress
from gssa_cli.solver.outcome import Outcome
from gssa_cli.spec.cell import Cell, program_version

Row = dict[str, Any]
CRASHED = "crashed"


@dataclass(frozen=True)
class Finished:
    """A cell's results as plain data, which can pass between processes."""

    key: str
    rows: list[Row]
    solutions: dict[int, str]  # the text of each solved degree's file

    @classmethod
    def of(cls, cell: Cell, rows: list[Row], solutions: dict[int, Saved]) -> "Finished":
        return cls(cell.key, rows, {degree: encode_solution(saved) for degree, saved in solutions.items()})


@cache
def package_versions() -> dict[str, str]:
    import numba

    packages = {package.__name__: package.__version__ for package in (numpy, scipy, numba)}
    return {"gssa": program_version(), "python": platform.python_version(), **packages}


def solve_cell(
    cell: Cell, progress: Progress | None = None, threads: int | None = None
) -> tuple[list[Row], dict[int, Saved]]:
    """A row for every degree, and the solutions of those that were solved."""
    rows, solutions = [], {}
    records: list[DegreeRecord] = []
    with numerical_work(threads):
        model = build_model(cell.source)
        test = replace(cell.settings.test, innovations=None)
        for outcome in solve_degrees(model, cell.settings, cell.start, progress):
            row = _row(cell, outcome)
            rows.append(row)
            errors = {key: row[key] for key in ("mean_error", "max_error")}
            records = [
                *records,
                DegreeRecord(degree=outcome.degree, steps=_thinned(outcome.history), **errors),
            ]
            if outcome.approximation:
                solutions[outcome.degree] = Saved(
                    model,
                    outcome.approximation,
                    test,
                    cell.settings.seed,
                    cell.columns,
                    records,
                    package_versions(),
                )
    return rows, solutions


def run_cell(cell: Cell, threads: int) -> Finished:
    """For a sweep, where nothing that happens to one cell may stop the others."""
    try:
        return Finished.of(cell, *solve_cell(cell, threads=threads))
    except InputError as error:
        return failed(cell, "refused", str(error))
    except Exception as error:
        return failed(cell, CRASHED, f"{type(error).__name__}: {error}")


def failed(cell: Cell, status: str, message: str) -> Finished:
    """A cell that gave no results at all."""
    blank = dict.fromkeys(RESULTS) | {"status": status, "message": message, "cell": cell.key}
    degrees = range(1, cell.settings.degree + 1)
    return Finished(cell.key, [cell.columns | blank | {"degree": degree} for degree in degrees], {})


def _row(cell: Cell, outcome: Outcome) -> Row:
    return cell.columns | measured(outcome) | {"cell": cell.key}


def _thinned(history: list[tuple[int, float]]) -> list[tuple[int, float]]:
    """Enough of a long history to draw it, the last step included."""
    return history[:: -(len(history) // 200 + 1)][::-1]
