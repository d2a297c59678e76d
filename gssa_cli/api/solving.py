"""`solve`, `sweep`, `read_results` and `load`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from gssa_cli.io.results import rows as result_rows
from gssa_cli.io.results.rows import conditions, selected
from gssa_cli.io.results.sheet import Record, typed
from gssa_cli.runs.runner import CellWork
from gssa_cli.solution.series import data_frame
from gssa_cli.solution.solution import Solution
from gssa_cli.solution.storage import decode_solution
from gssa_cli.spec.cell import Cells
from gssa_cli.spec.grid import GivenSpec, grid_of
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, SolveError
from gssa_cli.support.files import read_bytes

Conditions = Mapping[str, Any] | Sequence[str] | None  # {"gamma": 2}, or ["gamma=2"]


@dataclass(frozen=True, eq=False)
class Result:
    rows: list[dict[str, Any]]  # one for each degree, with the columns of results.csv
    solutions: dict[int, Solution]  # of the degrees that were solved
    _work: CellWork | None = field(default=None, repr=False)

    @cached_property
    def closest(self) -> Solution | None:
        """If the last degree failed, the policy with the least error at the full shocks: no solution."""
        economy = self._work and self._work.closest()
        return Solution(economy) if economy else None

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

    def to_pandas(self) -> Any:
        """The rows as a DataFrame."""
        return data_frame(self.rows)


@dataclass(frozen=True, eq=False)
class SweepResult:
    """Rows of a result folder. Solutions stay on disk until they are asked for."""

    folder: Path
    _records: list[Record] = field(repr=False)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One for each cell and degree, with numbers as numbers and None for an empty cell."""
        return [typed(record) for record in self._records]

    def load(self, where: Conditions = None) -> Solution:
        """The last degree's solution of the one cell that `where` picks."""
        return load(result_rows.solution_of(selected(self._records, conditions(where)), self.folder))

    def to_pandas(self) -> Any:
        """The rows as a DataFrame."""
        return data_frame(self.rows)


def solve(spec: GivenSpec) -> Result:
    """Solves a spec, given as a mapping or as the path of a file. Prints nothing and saves nothing."""
    work = CellWork(Cells(grid_of(spec)).only)
    work.solve()
    return Result(work.rows, {degree: Solution(economy) for degree, economy in work.solutions.items()}, work)


def sweep(
    spec: GivenSpec,
    out: str | PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> SweepResult:
    """Does what `gssa sweep` does, without printing: solves the cells that the folder `out` lacks."""
    from gssa_cli.runs.sweep import Sweep, check_executor

    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"`jobs` must be a whole number of at least 1, not {jobs!r}.")
    check_executor(jobs, scheduler)
    work = Sweep(grid_of(spec), None if out is None else _path(out))
    work.run(jobs, scheduler)
    folder = work.folder.store.folder
    ours = [row for row in result_rows.read_results(folder) if row["cell"] in work.folder.keys]
    return SweepResult(folder.absolute(), ours)


def read_results(path: str | PathLike[str], where: Conditions = None) -> SweepResult:
    """The rows of a result folder that `where` picks; by default, all."""
    records = result_rows.read_results(_path(path), conditions(where))
    return SweepResult(result_rows.folder_of(Path(path)).absolute(), records)


def load(path: str | PathLike[str], where: Conditions = None) -> Solution:
    """A saved solution, or the last degree's in a result folder; of a sweep, in the cell that `where` picks.

    It carries its own model, so the files that it came from may change or go.
    """
    file = result_rows.solution_in(_path(path), conditions(where))
    return Solution(decode_solution(read_bytes(file, limits.DATA_BYTES), str(file)))


def _path(path: str | PathLike[str]) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f"Expected a path, not {type(path).__name__}.")
    return Path(path)
