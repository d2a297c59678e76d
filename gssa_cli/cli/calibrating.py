"""`gssa calibrate` and `gssa optimize`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from gssa_cli.cli.options import Format, Jobs, Overrides, Style, draw, present
from gssa_cli.cli.solving import Out, SpecFile, run_grid
from gssa_cli.cli.terminal import progress_bar, say, show_warning
from gssa_cli.support.errors import GssaError, shorten

if TYPE_CHECKING:
    from gssa_cli.numerics import Array
    from gssa_cli.runs.space import SearchSpace
    from gssa_cli.runs.trials import Criterion, Trials
    from gssa_cli.solvers.economy import Economy

LONGEST_MESSAGE = 200


def calibrate(
    spec: SpecFile,
    overrides: Overrides = None,
    out: Out = None,
    jobs: Jobs = None,
    style: Style = Format.text,
) -> None:
    """Find parameters at which the spec's moments meet their targets. Repeat the command to resume it."""
    import numpy as np

    from gssa_cli.calibration.findings import calibrated
    from gssa_cli.calibration.fitting import MomentSearch, read_calibration
    from gssa_cli.spec.grid import read_grid

    calibration = read_calibration(read_grid(spec, overrides or []))
    out = out or Path("results", calibration.space.grid.name)

    def standing(trials: "Trials") -> tuple[int, str]:
        met = search.are_met(np.array(trials.seen[trials.best].values)).sum() if trials.best else 0
        return int(met), f"targets met {_so_far(trials)}; distance {trials.least_loss:.2g}"

    with _searching(
        calibration.space, calibration.criterion, out, jobs, standing, len(calibration.targets)
    ) as begin:
        trials = begin(False)
        search = MomentSearch(calibration, trials)
        fit = search.best_fit()
        jacobian = search.final_jacobian(fit)
    _conclude(calibrated(calibration, search, fit, jacobian, _final_run(trials, fit.point, out)), style)


def optimize(
    spec: SpecFile,
    overrides: Overrides = None,
    out: Out = None,
    jobs: Jobs = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Also write every trial here.")] = None,
    style: Style = Format.text,
) -> None:
    """Find the parameters of a rule that make welfare or a loss best. Repeat the command to resume it."""
    from gssa_cli.calibration.optimization import best_policy, optimum_at, read_optimization
    from gssa_cli.solution.solution import Solution
    from gssa_cli.spec.grid import read_grid

    space, objective = read_optimization(read_grid(spec, overrides or []))
    out = out or Path("results", space.grid.name)

    def standing(trials: "Trials") -> tuple[int, str]:
        return 0, f"best {objective.text} {objective.sign * trials.least_loss:.8g} {_so_far(trials)}"

    with _searching(space, objective, out, jobs, standing, None) as begin:
        best = best_policy(begin)
    found = optimum_at(best, objective, Solution(_final_run(best.trials, best.point, out)))
    draw(out / "search.png", found)
    _conclude(found, style, csv)


def _so_far(trials: "Trials") -> str:
    return f"after {len(trials.seen)} trial(s), {len(trials.problems)} failed"


@contextmanager
def _searching(
    space: "SearchSpace",
    criterion: "Criterion",
    out: Path,
    jobs: int | None,
    standing: Callable[["Trials"], tuple[int, str]],
    total: int | None,
) -> Iterator[Callable[[bool], "Trials"]]:
    """Gives a function that begins or resumes trials, with the accuracy test or without."""
    from gssa_cli.runs.pool import Workers, worker_count
    from gssa_cli.runs.store import Store
    from gssa_cli.runs.trials import Trials

    store, count, begun = Store(out), worker_count(jobs), list[Trials]()
    store.check_writable()
    with Workers(count) as workers, progress_bar(total) as update:

        def begin(is_tested: bool) -> Trials:
            trials = Trials(space, criterion, store.private, workers if count > 1 else None, is_tested)
            trials.report = lambda: update(*standing(trials))
            if is_tested:
                say("The best trial fails the accuracy test. Searching again, with that test at every trial.")
            if trials.resumed:
                say(f"Resuming: {trials.resumed:,} trial(s) are done already.")
            begun.append(trials)
            return trials

        try:
            yield begin
        except KeyboardInterrupt:
            say("Interrupted. The trials so far are stored; repeat the command to go on.")
            raise
    say(f"The search took {sum(len(trials.seen) for trials in begun):,} trial(s).")
    if problems := begun[-1].problems:
        say(f"The model failed in {len(problems):,}, last with: {shorten(problems[-1], LONGEST_MESSAGE)}")


def _final_run(trials: "Trials", point: "Array", out: Path) -> "Economy":
    """An ordinary run. If that fails, the spec gets the search's solution as its start."""
    from gssa_cli.runs.space import with_start, write_spec
    from gssa_cli.runs.trials import tested_from

    space = trials.space
    grid, model_name = space.grid_at(point), space.cell.columns["model"]
    say(f"Spec:     {write_spec(grid, model_name, out, space.section)}")
    try:
        rows, solutions = run_grid(grid, out)
    except Exit as ended:
        if ended.exit_code != 1:
            raise
        try:
            grid = with_start(grid, tested_from(grid, trials.start), out, space.section)
        except GssaError:
            raise ended from None
        file = write_spec(grid, model_name, out, space.section)
        say(f"Solving again, from the search's own solution, which {file} now names.")
        rows, solutions = run_grid(grid, out)
    return solutions[rows[-1]["degree"]]


def _conclude(found: Any, style: str, csv: Path | None = None) -> None:
    print()
    present(found, style, csv)
    for message in found.warnings:
        show_warning(message)
    if not found.has_converged:
        say("The search ran out of steps. Start it from these values, or narrow the ranges.", "red")
        raise Exit(1)
