"""`solve`, `sweep`, `read_results` and `load`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gssa_cli.io import results as result_rows
from gssa_cli.io.results import conditions, selected
from gssa_cli.io.sheet import Record, typed
from gssa_cli.solution.series import data_frame
from gssa_cli.solution.solution import Solution
from gssa_cli.solution.storage import read_solution
from gssa_cli.support.arguments import GivenSpec
from gssa_cli.support.errors import InputError, SolveError

if TYPE_CHECKING:
    from gssa_cli.runs.runner import CellWork

Conditions = Mapping[str, Any] | Sequence[str] | None  # {"gamma": 2}, or ["gamma=2"]


@dataclass(frozen=True, eq=False)
class Result:
    """What `solve` gives: a row for each degree, and the solutions."""

    rows: list[dict[str, Any]]  # one for each degree, with the columns of results.csv
    solutions: dict[int, Solution]  # of the degrees that were solved
    _work: "CellWork | None" = field(default=None, repr=False)

    @cached_property
    def closest(self) -> Solution | None:
        """If the last degree failed, the policy with the least error at the full shocks: no solution."""
        economy = self._work and self._work.closest()
        return Solution(economy) if economy else None

    @property
    def solution(self) -> Solution:
        """The requested degree's solution. If that degree failed, raises a SolveError with the cause."""
        last = self.rows[-1]
        if last["degree"] not in self.solutions:
            raise SolveError(
                f"Degree {last['degree']} was not solved ({last['status']}). {last['message']}",
                last["status"],
            )
        return self.solutions[last["degree"]]

    def to_pandas(self) -> Any:
        """Gives the rows as a DataFrame."""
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
        """Gives the last degree's solution of the one cell that `where` picks."""
        return load(result_rows.solution_of(selected(self._records, conditions(where)), self.folder))

    def to_pandas(self) -> Any:
        """Gives the rows as a DataFrame."""
        return data_frame(self.rows)


def solve(spec: GivenSpec) -> Result:
    """Solves a spec, as `gssa run` does, but prints nothing and saves nothing.

    Args:
        spec: A mapping, the path of a spec, a model file or a Dynare file, or a built-in model's name. Its
            `model` may itself be a mapping, with the sections of a model file.

    Returns:
        A result with `solution`, which raises a `SolveError` if the last degree failed; `solutions` by
        degree; `rows` with the columns of results.csv, and `to_pandas()`; and after a failure `closest`,
        the policy with the least error.
    """
    from gssa_cli.runs.runner import CellWork  # which `load` need not wait for
    from gssa_cli.spec.cell import Cells
    from gssa_cli.spec.grid import grid_of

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
    """Solves the cells of a grid that a result folder still lacks, as `gssa sweep` does.

    Args:
        spec: A mapping or a path, with `sweep` or `cases`.
        out: The result folder; `results/<spec name>` by default.
        jobs: Worker processes; one for each core by default.
        scheduler: The address of a Dask scheduler, in place of local workers.

    Returns:
        The `rows` of its cells, with `to_pandas()`, and `load(where)` for their solutions.
    """
    from gssa_cli.runs.sweep import Sweep, check_executor
    from gssa_cli.spec.grid import grid_of

    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"`jobs` must be a whole number of at least 1, not {jobs!r}.")
    check_executor(jobs, scheduler)
    work = Sweep(grid_of(spec), None if out is None else _path(out))
    work.run(jobs, scheduler)
    folder = work.folder.store.folder
    ours = [row for row in result_rows.read_results(folder) if row["cell"] in work.folder.keys]
    return SweepResult(folder.absolute(), ours)


def read_results(path: str | PathLike[str], where: Conditions = None) -> SweepResult:
    """Reads a result folder.

    Args:
        path: The folder, or its results.csv.
        where: Picks cells, as in `{"gamma": 2}`; by default, all.

    Returns:
        The `rows`, with `to_pandas()`, and `load(where)` for their solutions.
    """
    records = result_rows.read_results(_path(path), conditions(where))
    return SweepResult(result_rows.folder_of(Path(path)).absolute(), records)


def load(path: str | PathLike[str], where: Conditions = None) -> Solution:
    """Opens a saved solution. It carries its own model, so the files that it came from may change or go.

    Args:
        path: A solution's file, or a result folder, for its last degree.
        where: Picks one cell of a sweep, as in `{"gamma": 2}`, or a lower degree.

    Returns:
        The `Solution`.
    """
    return Solution(read_solution(_path(path), where))


def is_saved(source: str | PathLike[str]) -> bool:
    """Says whether a path names a solution or results, and not a spec."""
    return Path(source).is_dir() or Path(source).suffix.lower() in (".json", ".csv")


def _path(path: str | PathLike[str]) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f"Expected a path, not {type(path).__name__}.")
    return Path(path)
