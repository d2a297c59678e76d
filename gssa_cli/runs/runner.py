"""Solving one cell, and its rows of results."""

import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, Self

from gssa_cli.io.results import TIMED_OUT, solution_name
from gssa_cli.io.sheet import RESULTS, measured
from gssa_cli.model.build import build_model
from gssa_cli.model.model import Model
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.solution.storage import decode_solution, encode_solution
from gssa_cli.solvers import Progress
from gssa_cli.solvers.economy import DegreeRecord, Economy
from gssa_cli.solvers.outcome import Approximation, Outcome
from gssa_cli.spec.cell import Cell, program_version
from gssa_cli.support.errors import InputError, SolveError, shorten
from gssa_cli.support.limits import OutOfTime, time_limit
from gssa_cli.support.records import record

Row = dict[str, Any]
CRASHED = "crashed"
GRACE = 3  # seconds past the time limit, for finding the closest policy
STEPS_KEPT = 200  # of a degree's history, which is enough to draw it


@record
class Finished:
    """A cell's results as plain data, which can pass between processes."""

    key: str
    rows: list[Row]
    solutions: dict[int, str]  # the text of each solved degree's file


@dataclass(eq=False)
class CellWork:
    """A cell's results so far. Whatever stops the solver, the degrees that it finished are here."""

    cell: Cell
    rows: list[Row] = field(default_factory=list)
    solutions: dict[int, Economy] = field(default_factory=dict)
    begun: Finished | None = None  # lower degrees that need not be solved again
    _records: list[DegreeRecord] = field(default_factory=list)
    _began: float = field(default_factory=time.monotonic)
    _outcomes: list[Outcome] = field(default_factory=list)

    @cached_property
    def _model(self) -> Model:
        return build_model(self.cell.source).with_scaled_shocks(self.cell.spec.shock_scale)

    @property
    def answer(self) -> Economy:
        """The last degree's solution. If that degree failed, this raises a SolveError with the cause."""
        degree, status, message = (self.rows[-1][key] for key in ("degree", "status", "message"))
        if degree not in self.solutions:
            raise SolveError(f"Degree {degree} was not solved ({status}). {message}", status)
        return self.solutions[degree]

    @property
    def is_solved(self) -> bool:
        return self.rows[-1]["status"] == "solved"

    def solve(self, progress: Progress | None = None, threads: int | None = None) -> Self:
        cell, seconds = self.cell, self.cell.spec.time_limit
        with numerical_work(threads):
            solved = self._resume(self.begun) if self.begun else None
            try:
                with time_limit(seconds):
                    for outcome in cell.solver.solve(
                        self._model, cell.settings, cell.start, progress, solved
                    ):
                        self._add(outcome)
            except OutOfTime:
                self.stop(TIMED_OUT, f"The time_limit of {seconds:g} s had passed.")
        return self

    def closest(self) -> Economy | None:
        """Finds the policy with the least error at the full shocks, if the last degree has failed."""
        cell, status, seconds = self.cell, self.rows[-1]["status"], self.cell.spec.time_limit
        if status in ("solved", CRASHED):
            return None
        found, left = None, seconds and max(seconds - (time.monotonic() - self._began), 0) + GRACE
        with numerical_work(), time_limit(left), suppress(OutOfTime):
            found = cell.solver.closest(self._model, cell.settings, self._outcomes, status == TIMED_OUT)
        return self._saved(found) if found else None

    def stop(self, status: str, message: str) -> None:
        """Gives this cause to each degree that remains, or under an `accuracy` to the next one."""
        blank = self.cell.columns | dict.fromkeys(RESULTS) | {"cell": self.cell.key}
        first = self.rows[-1]["degree"] + 1 if self.rows else 1
        last = first if self.cell.spec.accuracy else self.cell.spec.degree
        for degree in range(first, last + 1):
            row = blank | {"degree": degree, "status": status, "message": message}
            self.rows.append(self._with_moments(row))

    def crash(self, error: Exception) -> None:
        if isinstance(error, MemoryError):
            self.stop(CRASHED, "There is not enough memory. Lower T, the degree or --jobs.")
        else:
            cause = f"{type(error).__name__}: {shorten(error, 300)}"
            self.stop(CRASHED, f"This is a bug in gssa ({cause}). Please report it, with the spec and model.")

    def finished(self) -> Finished:
        solved = [row["degree"] for row in self.rows if row["status"] == "solved"]
        texts = {degree: encode_solution(self.solutions[degree]) for degree in solved}
        return Finished(self.cell.key, self.rows, texts)

    def _resume(self, begun: Finished) -> Approximation:
        cell = self.cell
        for degree, text in begun.solutions.items():
            economy = decode_solution(text.encode(), solution_name(begun.key, degree))
            self.solutions[degree] = replace(economy, spec=cell.columns)
        self.rows = [row | cell.columns | {"cell": cell.key} for row in begun.rows]
        highest = self.solutions[self.rows[-1]["degree"]]
        self._records = highest.degrees
        return highest.approximation

    def _add(self, outcome: Outcome) -> None:
        row: Row = self.cell.columns | measured(outcome) | {"cell": self.cell.key}
        errors = {key: row[key] for key in ("mean_error", "max_error")}
        spacing = len(outcome.history) // STEPS_KEPT + 1
        steps = outcome.history[::-spacing][::-1]  # the last one is among them
        self._records = [*self._records, DegreeRecord(degree=outcome.degree, steps=steps, **errors)]
        self._outcomes.append(outcome)
        if outcome.approximation:
            self.solutions[outcome.degree] = self._saved(outcome.approximation)
        self.rows.append(self._with_moments(row))

    def _saved(self, found: Approximation) -> Economy:
        cell, economy_class = self.cell, self.cell.solver.economy_class()
        found = replace(found, caveats=(*found.caveats, *cell.caveats))
        test = cell.solver.test_sample(cell.settings)
        return economy_class(
            self._model, found, test, cell.spec.seed, cell.columns, self._records, _versions()
        )

    def _with_moments(self, row: Row) -> Row:
        """Adds the columns of the spec's moments and welfare."""
        economy = self.solutions.get(row["degree"]) if row["status"] == "solved" else None
        found = []
        if self.cell.moments:
            from gssa_cli.solution.statistics import moment_columns

            found.append(moment_columns(economy, self.cell.moments))
        if self.cell.spec.welfare:
            from gssa_cli.solution.welfare import welfare_columns

            found.append(welfare_columns(economy, self.cell.welfare_start))
        for columns, problem in found:
            row = row | columns | {"message": " ".join(filter(None, [row["message"], problem]))}
        return row


@cache
def _versions() -> dict[str, str]:
    import llvmlite
    import numpy
    import scipy

    packages = {package.__name__: package.__version__ for package in (numpy, scipy, llvmlite)}
    return {"gssa": program_version(), "python": sys.version.split()[0], **packages}


def run_cell(work: CellWork, threads: int) -> Finished:
    """Solves a cell of a sweep, where nothing that happens to one cell may stop the others."""
    try:
        work.solve(threads=threads)
    except InputError as error:
        work.stop("refused", str(error))
    except Exception as error:
        work.crash(error)
    return work.finished()


def crashed(work: CellWork, cause: str) -> Finished:
    """Gives the rows of a cell whose worker failed."""
    work.stop(CRASHED, f"{cause} Repeat the sweep to try it again.")
    return work.finished()
