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
from gssa_cli.solution.solution import Solution, economy_of
from gssa_cli.solution.storage import read_solution
from gssa_cli.support.arguments import GivenSpec
from gssa_cli.support.errors import InputError

if TYPE_CHECKING:
    from gssa_cli.runs.runner import CellWork

Conditions = Mapping[str, Any] | Sequence[str] | None  # {"gamma": 2}, or ["gamma=2"]
GivenPath = str | PathLike[str]


class Result:
    """What `solve` gives: `rows` with the columns of results.csv, and the `solutions` by degree."""

    def __init__(self, work: "CellWork") -> None:
        self._work, self.rows = work, work.rows
        self.solutions = {degree: Solution(economy) for degree, economy in work.solutions.items()}

    def __repr__(self) -> str:
        return f"Result(rows={self.rows}, solutions={self.solutions})"

    @cached_property
    def closest(self) -> Solution | None:
        """If the last degree failed, the policy with the least error at the full shocks: no solution."""
        return Solution(economy) if (economy := self._work.closest()) else None

    @property
    def solution(self) -> Solution:
        """The requested degree's solution. If that degree failed, raises a SolveError with the cause."""
        answer = self._work.answer
        return next(solution for solution in self.solutions.values() if economy_of(solution) is answer)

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

    return Result(CellWork(Cells(grid_of(spec)).only).solve())


def sweep(
    spec: GivenSpec, out: GivenPath | None = None, *, jobs: int | None = None, scheduler: str | None = None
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
    from gssa_cli.runs.folder import ResultFolder
    from gssa_cli.runs.work import RunOptions, sweep_into
    from gssa_cli.spec.cell import Cells
    from gssa_cli.spec.grid import grid_of

    options, cells = RunOptions(None, jobs, scheduler), Cells(grid := grid_of(spec))
    folder = Path("results", grid.name) if out is None else _path(out)
    results = ResultFolder(folder, grid.name, cells)
    sweep_into(results, cells, results.missing(), options)
    ours = [row for row in result_rows.read_results(folder) if row["cell"] in results.keys]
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
