"""Solving the model at trial parameters: in parallel, from the best solution so far, and never twice."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from gssa_cli.model.build import build_model
from gssa_cli.model.varying import with_parameters
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.runs.journal import Journal
from gssa_cli.runs.pool import Workers
from gssa_cli.runs.runner import solve_cell
from gssa_cli.runs.space import SearchSpace
from gssa_cli.solution.storage import checksum, decode_solution, encode_solution
from gssa_cli.solvers import solve_last
from gssa_cli.solvers.economy import Economy
from gssa_cli.spec.cell import Cell, Cells
from gssa_cli.spec.grid import Grid
from gssa_cli.support.errors import GssaError, GssaWarning, SolveError
from gssa_cli.support.files import write_record, writing_to
from gssa_cli.support.records import record

Point = tuple[float, ...]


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
    is_tested: bool


def run_trial(job: Job, threads: int | None) -> Trial:
    try:
        with warnings.catch_warnings(), numerical_work(threads):
            warnings.simplefilter("ignore", GssaWarning)  # the user saw them when the spec was first read
            economy = _from_start(job) or solved_cell(Cells(job.grid).only)
            values = job.criterion.measure(economy)
            is_best = job.criterion.loss(np.array(values)) < job.least_loss
            return Trial(values, solution=encode_solution(economy) if is_best else "")
    except GssaError as error:
        return Trial(None, str(error))


@lru_cache(maxsize=1)
def _decoded(text: str) -> Economy:
    """Decodes a start.

    A start always comes from its text, so that it is the same in a worker and after resuming.
    """
    return decode_solution(text.encode(), "the search's best solution")


def _from_start(job: Job) -> Economy | None:
    """Solves the last degree alone, and without the accuracy test unless the job asks for it."""
    with suppress(GssaError):
        if job.start and (job.is_tested or _was_chosen_by_test(job)):
            return tested_from(job.grid, job.start)
        if job.start:
            start, settings = _decoded(job.start), job.cell.settings
            model = with_parameters(build_model(job.cell.source), job.parameters, start.approximation.steady)
            model = model.with_scaled_shocks(job.cell.spec.shock_scale)
            policy, steady = solve_last(model, settings, start.approximation)
            untested = replace(start.approximation, policy=policy, steady=steady)
            return replace(start, model=model, approximation=untested)
    return None


def _was_chosen_by_test(job: Job) -> bool:
    """Says whether a perturbation beat the default solver at the start, as it then may in the final run."""
    policy = _decoded(job.start).approximation.policy
    return job.cell.spec.solver == "adaptive" and isinstance(policy, Polynomial)


def tested_from(grid: Grid, start: str) -> Economy:
    return solved_cell(replace(Cells(grid).only, start=_decoded(start).approximation))


def solved_cell(cell: Cell) -> Economy:
    """Solves a cell as `gssa run` would solve it, but without the columns of moments and welfare."""
    rows, solutions = solve_cell(
        replace(cell, moments={}, spec=cell.spec.model_copy(update={"welfare": None}))
    )
    degree, status, message = (rows[-1][key] for key in ("degree", "status", "message"))
    if degree not in solutions:
        raise SolveError(f"Degree {degree} was not solved ({status}). {message}", status)
    return solutions[degree]


class Trials:
    def __init__(
        self,
        space: SearchSpace,
        criterion: Criterion,
        folder: Path | None = None,
        workers: Workers | None = None,
        is_tested: bool = False,
    ) -> None:
        """Begins the trials.

        They are stored in `folder`, if there is one. If `is_tested`, each takes the accuracy test.
        """
        self.space, self._criterion, self._workers, self._is_tested = space, criterion, workers, is_tested
        ranges = [[unknown.label, unknown.low, unknown.high] for unknown in space.unknowns]
        identity: list[Any] = [space.cell.key, ranges, criterion.formulas, is_tested]
        self._journal = Journal(folder, space.section, identity) if folder else None
        self._earlier = dict(self._stored_trials())
        self.resumed = len(self._earlier)
        self.seen: dict[Point, Trial] = {}
        self.best: Point | None = None
        self.least_loss = np.inf
        self.start = ""  # the best one's solution
        self.report: Callable[[], None] = lambda: None  # is called after each trial

    @property
    def problems(self) -> list[str]:
        return [trial.problem for trial in self.seen.values() if trial.values is None]

    def values(self, points: Sequence[Array]) -> Array:
        """Gives (points × what is measured), with NaN where the model fails."""
        keys = [tuple(point.tolist()) for point in points]
        new = list(dict.fromkeys(key for key in keys if key not in self.seen))
        found = {key: self._earlier[key] for key in new if key in self._earlier}
        missing = [key for key in new if key not in found]
        for position, trial in self._run([self._job(np.array(key)) for key in missing]):
            if trial and self._journal:
                if trial.solution:
                    write_record(self._start_file(missing[position]), trial.solution)
                self._journal.add([missing[position], trial.values, trial.problem])
            # That is not the model's own result, so the journal does not keep it.
            found[missing[position]] = trial or Trial(None, "A worker died, perhaps for lack of memory.")
        for key in new:  # in an order that does not depend on the workers
            self._note(key, found[key])
        return np.array([self.seen[key].values or [np.nan] * len(self._criterion.formulas) for key in keys])

    def losses(self, points: Sequence[Array]) -> Array:
        """Gives the losses, which are infinite where the model fails."""
        return np.nan_to_num([self._criterion.loss(values) for values in self.values(points)], nan=np.inf)

    def total_failure(self) -> SolveError:
        return SolveError(
            f"The model failed at all {len(self.seen)} sets of parameters that were tried. Check that "
            f"`gssa run` solves the spec, or narrow the ranges. At the first: {self.problems[0]}"
        )

    def _stored_trials(self) -> Iterator[tuple[Point, Trial]]:
        for point, values, problem in self._journal.read() if self._journal else ():
            file = self._start_file(tuple(point))
            solution = file.read_text(encoding="utf-8", errors="replace") if file.is_file() else ""
            yield tuple(point), Trial(values, problem, solution)

    def _start_file(self, point: Point) -> Path:
        """Names the file of a trial's solution. The best trial's solution is kept beside the journal."""
        assert self._journal
        return self._journal.path.with_suffix(f".{checksum(point)[:12]}.start")

    def _job(self, point: Array) -> Job:
        space = self.space
        parameters, grid = space.parameters_at(point), space.grid_at(point)
        return Job(
            space.cell, parameters, grid, self._criterion, self.start, self.least_loss, self._is_tested
        )

    def _run(self, jobs: list[Job]) -> Iterator[tuple[int, Trial | None]]:
        if self._workers and len(jobs) > 1:
            return self._workers.map(run_trial, jobs)
        return ((position, run_trial(job, None)) for position, job in enumerate(jobs))

    def _note(self, key: Point, trial: Trial) -> None:
        self.seen[key], beaten = replace(trial, solution=""), key if trial.solution else None
        if (
            trial.values is not None
            and (loss := self._criterion.loss(np.array(trial.values))) < self.least_loss
        ):
            beaten, self.best, self.least_loss, self.start = self.best, key, loss, trial.solution
        if beaten and self._journal:
            with writing_to(self._journal.path):
                self._start_file(beaten).unlink(missing_ok=True)
        self.report()
