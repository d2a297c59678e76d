"""`gssa calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from gssa_cli.cli.options import Overrides
from gssa_cli.cli.solving import Out, SpecFile, run_grid
from gssa_cli.cli.terminal import progress_bar, say, show, show_warning
from gssa_cli.errors import shorten

if TYPE_CHECKING:
    from gssa_cli.experiment.calibration.problem import Calibration
    from gssa_cli.experiment.calibration.search import Fit, Search
    from gssa_cli.experiment.calibration.trials import Trials
    from gssa_cli.experiment.runner import Row
    from gssa_cli.numerics import Array
    from gssa_cli.solver.saved import Saved
    from gssa_cli.spec.grid import Grid

LONGEST_MESSAGE = 200


def calibrate(
    spec: SpecFile,
    overrides: Overrides = None,
    out: Out = None,
    jobs: Annotated[
        int | None, Option(min=1, metavar="N", help="Worker processes.  [default: all cores]")
    ] = None,
) -> None:
    """Find parameters at which the spec's moments meet their targets. Repeat the command to resume it."""
    from gssa_cli.analysis.economy import Economy
    from gssa_cli.analysis.moments.estimates import estimates_in
    from gssa_cli.experiment.calibration.findings import findings
    from gssa_cli.experiment.calibration.problem import read_calibration
    from gssa_cli.numerics.parallel import numerical_work
    from gssa_cli.report.calibration_tables import cautions, parameters_table, targets_table
    from gssa_cli.spec.grid import read_grid

    calibration = read_calibration(read_grid(spec, overrides or []))
    out = out or Path("results", calibration.grid.name)
    trials, search, fit, slopes = _search(calibration, out, jobs)
    rows, solutions = _final_run(calibration, calibration.grid_at(fit.point), trials, out)
    estimates = estimates_in(rows[-1])
    missed = search.missed(estimates)
    with numerical_work():
        found = findings(
            calibration, fit.point, slopes, not missed, Economy(solutions[rows[-1]["degree"]]), estimates
        )
    print()
    show(parameters_table(calibration, found), targets_table(calibration, estimates))
    for message in cautions(calibration, found, missed):
        show_warning(message)
    if missed and not fit.has_converged:
        say(
            "The search ran out of steps. Start it from these values, or narrow the ranges.",
            "red",
        )
        raise Exit(1)


def _search(
    calibration: "Calibration", out: Path, jobs: int | None
) -> tuple["Trials", "Search", "Fit", "Array"]:
    """Gives the trials, the search, its best fit, and the moments' slopes there."""
    from gssa_cli.experiment.calibration.search import Search
    from gssa_cli.experiment.calibration.trials import Journal, Trials
    from gssa_cli.experiment.pool import Workers, worker_count
    from gssa_cli.experiment.store import Store

    store, count = Store(out), worker_count(jobs)
    store.check_writable()
    with Workers(count) as workers, progress_bar(len(calibration.targets)) as update:

        def report() -> None:
            done, failed = trials.count, len(trials.problems)
            remark = f"after {done} trial(s), {failed} failed; distance {trials.best_distance:.2g}"
            update(int(search.are_met(trials.best_moments).sum()), f"targets met {remark}")

        trials = Trials(
            calibration, Journal(store.private, calibration), workers if count > 1 else None, report
        )
        if trials.resumed:
            say(f"Resuming: {trials.resumed:,} trial(s) are done already.")
        search = Search(calibration, trials)
        try:
            fit = search.best_fit()
            slopes = search.slopes(fit.point, central=True)
        except KeyboardInterrupt:
            say("Interrupted. The trials so far are stored; repeat the command to go on.")
            raise
    say(f"The search took {trials.count:,} trial(s).")
    if problems := trials.problems:
        say(f"The model failed in {len(problems):,}, last with: {shorten(problems[-1], LONGEST_MESSAGE)}")
    return trials, search, fit, slopes


def _final_run(
    calibration: "Calibration", grid: "Grid", trials: "Trials", out: Path
) -> tuple[list["Row"], dict[int, "Saved"]]:
    """An ordinary run. If that fails, the spec gets the search's solution as its start."""
    from gssa_cli.experiment.calibration.spec_file import with_start, write_spec

    model_name = calibration.cell.columns["model"]
    say(f"Spec:     {write_spec(grid, model_name, out)}")
    try:
        return run_grid(grid, out)
    except Exit as ended:
        if ended.exit_code != 1 or not (solution := trials.tested_solution(grid)):
            raise
    grid = with_start(grid, solution, out)
    say(
        f"Solving again, from the search's own solution, which {write_spec(grid, model_name, out)} now names."
    )
    return run_grid(grid, out)
