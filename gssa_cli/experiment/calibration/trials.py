"""Solving the model at trial parameters: in parallel, from the best solution so far, and never twice."""

import json
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gssa_cli.analysis.economy import Economy
from gssa_cli.analysis.moments.estimates import SimulatedSample, spec_run
from gssa_cli.errors import GssaError, GssaWarning, SolveError
from gssa_cli.experiment.calibration.problem import Calibration
from gssa_cli.experiment.pool import Workers
from gssa_cli.experiment.runner import solve_cell
from gssa_cli.files import writing_to
from gssa_cli.model.build import build_model
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.solution.storage.file import checksum
from gssa_cli.solver import solve_last
from gssa_cli.solver.outcome import Approximation
from gssa_cli.solver.saved import Saved
from gssa_cli.spec.cell import Cell, Cells
from gssa_cli.spec.grid import Grid


@dataclass(frozen=True, eq=False)
class Job:
    grid: Grid
    formulas: list[str]
    start: Approximation | None


@dataclass(frozen=True, eq=False)
class Trial:
    moments: list[float] | None  # None if the model failed
    problem: str = ""
    solved: Approximation | None = None


def run_trial(job: Job, threads: int | None) -> Trial:
    try:
        with warnings.catch_warnings(), numerical_work(threads):
            warnings.simplefilter("ignore", GssaWarning)  # the user saw them when the spec was first read
            cell = Cells(job.grid).only
            economy = _solved(cell, job.start)
            sample = SimulatedSample(spec_run(economy), job.formulas)
            return Trial([sample.value(text) for text in job.formulas], solved=economy.saved.approximation)
    except GssaError as error:
        return Trial(None, str(error))


def _solved(cell: Cell, start: Approximation | None) -> Economy:
    """From `start` if that works, and otherwise as `gssa run` would."""
    if start:
        model = build_model(cell.source).with_scaled_shocks(cell.settings.shock_scale)
        with suppress(SolveError):
            policy, steady = solve_last(model, cell.settings, start)
            untested = replace(start, policy=policy, steady=steady)
            return Economy(
                Saved(model, untested, cell.settings.test, cell.settings.seed, cell.columns, [], {})
            )
    rows, solutions = solve_cell(replace(cell, moments={}))
    if rows[-1]["degree"] not in solutions:
        raise SolveError(rows[-1]["message"])
    return Economy(solutions[rows[-1]["degree"]])


class Journal:
    """The trials so far, one to a line, so that a calibration that was stopped need not repeat them."""

    def __init__(self, folder: Path, calibration: Calibration) -> None:
        formulas = [target.formula for target in calibration.targets.values()]
        unknowns = [[unknown.label, unknown.low, unknown.high] for unknown in calibration.unknowns]
        self._path = folder / f"calibration-{checksum([calibration.cell.key, unknowns, formulas])[:20]}.jsonl"

    def read(self) -> Iterator[tuple[tuple[float, ...], Trial]]:
        with writing_to(self._path):
            lines = self._path.read_bytes().splitlines() if self._path.exists() else []
        for line in lines:
            try:
                digest, (point, moments, problem) = json.loads(line)
            except (ValueError, TypeError):
                continue
            if digest == checksum([point, moments, problem]):
                yield tuple(point), Trial(moments, problem)

    def add(self, point: tuple[float, ...], trial: Trial) -> None:
        content = [point, trial.moments, trial.problem]
        with writing_to(self._path), self._path.open("a", encoding="ascii") as file:
            file.write(
                "\n" + json.dumps([checksum(content), content])
            )  # the last line may have been cut short


class Trials:
    def __init__(
        self, calibration: Calibration, journal: Journal, workers: Workers | None, report: Callable[[], None]
    ) -> None:
        self._calibration, self._journal, self._workers, self._report = calibration, journal, workers, report
        targets = calibration.targets.values()
        self._formulas = [target.formula for target in targets]
        self._wanted = np.array([target.value for target in targets])
        self._scales = np.array([np.sqrt(target.weight) / target.unit for target in targets])
        self._earlier = dict(journal.read())
        self._seen: dict[tuple[float, ...], Trial] = {}
        self._start: Approximation | None = None
        self._start_distance = self.best_distance = np.inf
        self.best_moments = np.full(len(self._wanted), np.nan)
        self.resumed = len(self._earlier)

    @property
    def count(self) -> int:
        return len(self._seen)

    @property
    def problems(self) -> list[str]:
        return [trial.problem for trial in self._seen.values() if trial.moments is None]

    def moments(self, points: Sequence[Array]) -> Array:
        """(points × targets), with NaN where the model fails."""
        keys = [tuple(point.tolist()) for point in points]
        for key in keys:
            if key in self._earlier:
                self._note(key, self._earlier[key])
        new = list(dict.fromkeys(key for key in keys if key not in self._seen))
        jobs = [Job(self._calibration.grid_at(np.array(key)), self._formulas, self._start) for key in new]
        finished = {}
        for position, trial in self._run(jobs):
            if trial is None:  # not the model's own result, so the journal does not keep it
                trial = Trial(None, "A worker died, perhaps for lack of memory.")
            else:
                self._journal.add(new[position], trial)
            self._note(new[position], trial)
            finished[position] = trial
        for _, trial in sorted(finished.items()):  # in an order that does not depend on the workers
            if trial.solved and self._distance(trial) < self._start_distance:
                self._start, self._start_distance = trial.solved, self._distance(trial)
        return np.array([self._seen[key].moments or [np.nan] * len(self._formulas) for key in keys])

    def tested_solution(self, grid: Grid) -> Saved | None:
        """From the best trial's policy, with the accuracy test; None if that fails."""
        if self._start is None:
            return None
        rows, solutions = solve_cell(replace(Cells(grid).only, start=self._start, moments={}))
        return solutions[rows[-1]["degree"]] if rows[-1]["status"] == "solved" else None

    def gaps(self, moments: Array) -> Array:
        """Weighted, so that the sum of their squares is what the search makes small."""
        return (moments - self._wanted) * self._scales

    def _run(self, jobs: list[Job]) -> Iterator[tuple[int, Trial | None]]:
        if self._workers and len(jobs) > 1:
            return self._workers.map(run_trial, jobs)
        return ((position, run_trial(job, None)) for position, job in enumerate(jobs))

    def _distance(self, trial: Trial) -> float:
        return np.inf if trial.moments is None else float(np.linalg.norm(self.gaps(np.array(trial.moments))))

    def _note(self, key: tuple[float, ...], trial: Trial) -> None:
        self._seen[key] = replace(trial, solved=None)
        if self._distance(trial) < self.best_distance:
            self.best_distance, self.best_moments = self._distance(trial), np.array(trial.moments)
        self._report()
