"""Solving the model at trial parameters: in parallel, from the best solution so far, and never twice.

A search ends with an ordinary run, which has the last word. Its trials are quick stand-ins for such runs:
they solve the last degree alone, and take no test. The test can refuse a solution or prefer a perturbation,
so a search whose last run disagrees with its trials goes on with trials that are ordinary runs themselves.
"""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Protocol

import numpy as np

from gssa_cli.model.build import build_model
from gssa_cli.model.varying import with_parameters
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.runner import CellWork
from gssa_cli.runs.space import SearchSpace, with_values, write_spec
from gssa_cli.runs.work import Map, RunOptions
from gssa_cli.solution.storage import checksum, decode_solution, encode_solution
from gssa_cli.solvers.economy import Economy
from gssa_cli.spec.cell import Cell, Cells
from gssa_cli.spec.grid import Grid
from gssa_cli.support.errors import GssaError, GssaWarning, SolveError, shorten
from gssa_cli.support.files import write_record, write_text, writing_to
from gssa_cli.support.records import record

Point = tuple[float, ...]
LONGEST_MESSAGE = 200


@record
class Trial:
    values: list[float] | None  # what was measured; None if the model failed
    problem: str = ""
    solution: str = ""  # as its file's text, if it is the best so far, from which later trials start


class Criterion(Protocol):
    """What a search measures in each economy, and how it ranks the results. It is sent to the workers."""

    @property
    def formulas(self) -> list[str]:
        """One for each value that is measured."""

    def measure(self, economy: Economy) -> list[float]: ...

    def loss(self, values: Array) -> float: ...


@record
class Job:
    cell: Cell  # at the spec's own parameters
    parameters: dict[str, Array]
    grid: Grid  # the spec at these
    criterion: Criterion
    start: str  # the text of the best solution so far, if there is one
    least_loss: float
    is_quick: bool


def run_trial(job: Job, threads: int | None) -> Trial:
    try:
        with warnings.catch_warnings(), numerical_work(threads):
            warnings.simplefilter("ignore", GssaWarning)  # the user saw them when the spec was first read
            economy = _solved_quickly(job) if job.is_quick else _ordinary_trial(job.grid, job.start)
            values = job.criterion.measure(economy)
            is_best = job.criterion.loss(np.array(values)) < job.least_loss
            return Trial(values, solution=encode_solution(economy) if is_best else "")
    except GssaError as error:
        return Trial(None, str(error))


def _solved_quickly(job: Job) -> Economy:
    """Solves from the best solution so far, or else from an ordinary run's, so that all trials are alike."""

    def solved_from(start: Economy) -> Economy:
        model = with_parameters(build_model(job.cell.source), job.parameters, start.steady)
        model = model.with_scaled_shocks(job.cell.spec.shock_scale)
        policy, steady = job.cell.solver.solve_last(model, job.cell.settings, start.approximation)
        return replace(
            start, model=model, approximation=replace(start.approximation, policy=policy, steady=steady)
        )

    with suppress(GssaError):
        if job.start:
            return solved_from(_decoded(job.start))
    ordinary = _ordinary_trial(job.grid, "")
    with suppress(GssaError):
        return solved_from(ordinary)
    return ordinary


def _ordinary_trial(grid: Grid, start: str) -> Economy:
    return ordinary_run(without_reports(Cells(grid).only), start).answer


def ordinary_run(cell: Cell, start: str) -> CellWork:
    """Solves a cell as `gssa run` does; and if that fails, from the text of a solution, if there is one."""
    work = CellWork(cell).solve()
    if work.is_solved or not start:
        return work
    again = CellWork(replace(cell, start=_decoded(start).approximation)).solve()
    return again if again.is_solved else work


@lru_cache(maxsize=1)
def _decoded(text: str) -> Economy:
    """Decodes a start. It always comes from its text, so it is the same in a worker and after resuming."""
    return decode_solution(text.encode(), "the search's best solution")


class Trials:
    def __init__(self, space: SearchSpace, criterion: Criterion, options: RunOptions, run: Map) -> None:
        self.space, self._criterion, self._options, self._run = space, criterion, options, run
        self.start, self._count = "", 0  # the best solution so far, and the number of trials
        self.standing: Callable[[Array], str]  # puts the best values into words
        self._begin(is_quick=True)

    def _begin(self, is_quick: bool) -> None:
        ranges = [[unknown.label, unknown.low, unknown.high] for unknown in self.space.unknowns]
        identity = [self.space.cell.key, ranges, self._criterion.formulas, is_quick]
        self._is_quick, self._journal = is_quick, self._options.journal(self.space.section, identity)
        self._earlier = {tuple(point): Trial(*found) for point, *found in self._journal.read()}
        self.seen: dict[Point, Trial] = {}
        self.best: Point = ()
        self.least_loss = np.inf
        if self._earlier:
            self._options.tell(f"Resuming: {len(self._earlier):,} trial(s) are done already.")

    def go_on_with_ordinary_runs(self) -> None:
        self._options.tell(
            "An ordinary run disagrees with the best trial. The search goes on with such runs."
        )
        self._begin(is_quick=False)

    def values(self, points: Sequence[Array]) -> Array:
        """Gives (points × what is measured), with NaN where the model fails."""
        keys = [tuple(point.tolist()) for point in points]
        new = list(dict.fromkeys(key for key in keys if key not in self.seen))
        found = {key: self._recalled(key) for key in new if key in self._earlier}
        missing = [key for key in new if key not in found]
        for position, trial in self._run(run_trial, [self._job(np.array(key)) for key in missing]):
            if trial:  # a worker's death is not the model's own result, so the journal does not keep it
                if trial.solution and (file := self._start_file(missing[position])):
                    write_record(file, trial.solution)
                self._journal.add([missing[position], trial.values, trial.problem])
            found[missing[position]] = trial or Trial(None, "A worker died, perhaps for lack of memory.")
        for key in new:  # in an order that does not depend on the workers
            self._note(key, found[key])
        return np.array([self.seen[key].values or [np.nan] * len(self._criterion.formulas) for key in keys])

    def losses(self, points: Sequence[Array]) -> Array:
        """Gives the losses, which are infinite where the model fails."""
        return np.nan_to_num([self._criterion.loss(values) for values in self.values(points)], nan=np.inf)

    def check_some_solved(self) -> None:
        if not self.best:
            raise SolveError(
                f"The model failed at all {len(self.seen)} sets of parameters that were tried. Check that "
                f"`gssa run` solves the spec, or narrow the ranges. At the first: {self._problems[0]}"
            )

    def final_run(self, point: Array) -> CellWork:
        """Makes the ordinary run at a point. A folder gets its spec, with the start if it needs one."""
        space, folder, tell = self.space, self._options.folder, self._options.tell
        tell(f"The search took {self._count:,} trial(s): {self._standing}.")
        if problems := self._problems:
            tell(
                f"The model failed in {len(problems):,}, last with: {shorten(problems[-1], LONGEST_MESSAGE)}"
            )
        cell = Cells(grid := space.grid_at(point)).only
        work = ordinary_run(cell, self.start)
        if folder and work.cell is not cell:
            start = folder / f"{grid.name}-{space.section}d-start.json"
            write_text(start, encode_solution(work.answer))
            tell(f"An ordinary run fails there, so the spec starts from the search's own solution, {start}.")
            work = CellWork(Cells(grid := with_values(grid, {"start": str(start.resolve())})).only).solve()
        if folder:
            tell(f"Spec:     {write_spec(grid, cell.columns['model'], folder, space.section)}")
        return work

    @property
    def _problems(self) -> list[str]:
        return [trial.problem for trial in self.seen.values() if trial.values is None]

    @property
    def _standing(self) -> str:
        return self.standing(np.array(self.seen[self.best].values)) if self.best else "no solution"

    def _start_file(self, point: Point) -> Path | None:
        """Names the file, beside the journal, that keeps a trial's solution while it is the best."""
        return self._journal.path and self._journal.path.with_suffix(f".{checksum(point)[:12]}.start")

    def _recalled(self, point: Point) -> Trial:
        file = self._start_file(point)
        solution = file.read_text(encoding="utf-8", errors="replace") if file and file.is_file() else ""
        return replace(self._earlier[point], solution=solution)

    def _job(self, point: Array) -> Job:
        parameters, grid = self.space.parameters_at(point), self.space.grid_at(point)
        best = self.start, self.least_loss
        return Job(self.space.cell, parameters, grid, self._criterion, *best, self._is_quick)

    def _note(self, key: Point, trial: Trial) -> None:
        self.seen[key], beaten, self._count = replace(trial, solution=""), key, self._count + 1
        if trial.values and (loss := self._criterion.loss(np.array(trial.values))) < self.least_loss:
            beaten, self.best, self.least_loss, self.start = self.best, key, loss, trial.solution
        if file := self._start_file(beaten):
            with writing_to(file):
                file.unlink(missing_ok=True)
        failures = len(self._problems)
        self._options.update(0, f"{self._standing} after {self._count} trial(s), {failures} failed")


def without_reports(cell: Cell) -> Cell:
    """Gives the cell without the moments and welfare of its rows, where only its solution is wanted."""
    return replace(cell, moments={}, spec=cell.spec.model_copy(update={"welfare": None}))


def solved_cell(cell: Cell) -> Economy:
    return CellWork(without_reports(cell)).solve().answer
