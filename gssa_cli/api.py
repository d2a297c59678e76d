"""`solve` and `load`."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from gssa_cli import limits
from gssa_cli.errors import InputError, SolveError
from gssa_cli.experiment.results_csv import solution_in
from gssa_cli.experiment.runner import solve_cell
from gssa_cli.files import read_bytes
from gssa_cli.solution.file import decode_solution
from gssa_cli.solution.solution import Solution
from gssa_cli.spec.cell import Cells
from gssa_cli.spec.grid import read_grid


@dataclass(frozen=True, eq=False)
class Result:
    rows: list[dict[str, Any]]  # one for each degree, with the columns of results.csv
    solutions: dict[int, Solution]  # of the degrees that were solved

    @property
    def solution(self) -> Solution:
        """The requested degree's solution. If that degree failed, raises a GssaError with the cause."""
        last = self.rows[-1]
        if last["degree"] not in self.solutions:
            raise SolveError(
                f"Degree {last['degree']} was not solved ({last['status']}). {last['message']}",
                last["status"],
            )
        return self.solutions[last["degree"]]


def solve(spec: Mapping[str, Any] | str | PathLike[str]) -> Result:
    """Solves a spec, given as a mapping or as the path of a file. Prints nothing and saves nothing."""
    if not isinstance(spec, Mapping | str | PathLike):
        raise InputError(f"A spec is a mapping or a path, not {type(spec).__name__}.")
    rows, solutions = solve_cell(Cells(read_grid(spec if isinstance(spec, Mapping) else Path(spec))).only)
    return Result(rows, {degree: Solution(saved) for degree, saved in solutions.items()})


def load(path: str | PathLike[str]) -> Solution:
    """A saved solution, or the requested degree's in the result folder of a run.

    It carries its own model, so the files that it came from may change or go.
    """
    file = solution_in(Path(path))
    return Solution(decode_solution(read_bytes(file, limits.DATA_BYTES), str(file)))
