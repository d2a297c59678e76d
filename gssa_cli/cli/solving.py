"""`gssa run`, `gssa sweep` and `gssa table`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from gssa_cli.cli.options import Format, Jobs, Overrides, Style, Where, listed
from gssa_cli.cli.terminal import progress_bar, say, show, show_warning
from gssa_cli.report.table import Table
from gssa_cli.support.errors import InputError, shorten

if TYPE_CHECKING:
    from gssa_cli.runs.folder import ResultFolder
    from gssa_cli.runs.runner import CellWork, Row
    from gssa_cli.solvers.economy import Economy
    from gssa_cli.spec.grid import Grid

SpecFile = Annotated[
    Path, Argument(metavar="SPEC", help="A YAML spec, a model file, or a built-in model's name.")
]
Out = Annotated[Path | None, Option(metavar="DIR", help="The result folder.  [default: results/<spec name>]")]

POOR_ERROR = -2
MOST_CELLS_SHOWN = 50
LONGEST_MESSAGE = 160  # in a sweep's summary
INTERRUPTED_STATUS = 130  # the shell's convention for Ctrl-C


def run(spec: SpecFile, overrides: Overrides = None, out: Out = None) -> None:
    """Solve one spec, degree by degree, and save the results."""
    from gssa_cli.spec.grid import read_grid

    run_grid(read_grid(spec, overrides or []), out)


def run_grid(grid: "Grid", out: Path | None) -> tuple[list["Row"], dict[int, "Economy"]]:
    """Solves, saves and shows a grid's one cell. If it falls short of what was asked, the command ends."""
    from gssa_cli.io.results import CLOSEST_NAME, INTERRUPTED, solution_name
    from gssa_cli.runs.folder import ResultFolder
    from gssa_cli.runs.runner import CellWork
    from gssa_cli.spec.cell import Cells

    work = CellWork(Cells(grid).only)
    folder = ResultFolder(out or Path("results", grid.name), grid.name, [work.cell])
    folder.prepare()
    _solve_with_progress(work)
    last = work.rows[-1]
    is_interrupted = last["status"] == INTERRUPTED
    if is_interrupted and (not work.solutions or folder.store.is_done(work.cell.key)):
        say(f"Interrupted. {folder.store.folder} is as it was.")
        raise Exit(INTERRUPTED_STATUS)
    try:
        folder.store_cell(work.finished())
        folder.finish()
    finally:
        _show_run(work)
    say(f"Results:  {folder.csv}")
    if is_interrupted:
        best = solution_name(work.cell.key, max(work.solutions))
        say(f"Best solution so far: {folder.store.folder / best}")
        raise Exit(INTERRUPTED_STATUS)
    _save_closest(work, folder.store.folder / CLOSEST_NAME)
    if last["status"] != "solved":
        raise Exit(1)
    say(f"Solution: {folder.store.folder / solution_name(work.cell.key, last['degree'])}")
    accuracy = work.cell.spec.accuracy
    if accuracy and 10 ** last["mean_error"] > accuracy:
        raise Exit(1)  # the row's message has said what limited it
    if last["mean_error"] > POOR_ERROR and not accuracy and not last["message"]:
        show_warning("The mean error is above 1%. Try another degree or a larger T.")
    return work.rows, work.solutions


def _save_closest(work: "CellWork", path: Path) -> None:
    from gssa_cli.solution.storage import encode_solution
    from gssa_cli.support.files import replacing, retire

    retire(path)  # an earlier run's would be taken for this one's
    if (closest := work.closest()) is None:
        return
    with replacing(path) as file:
        file.write(encode_solution(closest).encode())
    errors = closest.approximation.errors
    show_warning(closest.approximation.caveats[0])
    say(f"Closest:  {path} (log10 errors: mean {errors.mean:.2f}, max {errors.max:.2f})")


def _solve_with_progress(work: "CellWork") -> None:
    from gssa_cli.io.results import INTERRUPTED

    settings = work.cell.spec
    with progress_bar(None if settings.accuracy else settings.degree, quiet_if_plain=True) as update:

        def report(degree: int, iteration: int, step: float) -> None:
            stage = f"degree {degree}, " if "degree" in work.cell.solver.keys else ""
            update(degree - 1, f"{stage}iteration {iteration}, step {step:.0e}")

        try:
            work.solve(report)
        except KeyboardInterrupt:
            work.stop(INTERRUPTED, "Stopped by Ctrl-C.")
        except InputError:
            raise
        except Exception as error:
            work.crash(error)


def _show_run(work: "CellWork") -> None:
    from gssa_cli.report.summaries import run_tables

    ended = [row for row in work.rows if row["cpu_seconds"] is not None]
    if ended:
        show(*run_tables(ended, work.solutions.get(ended[-1]["degree"])))
    for status, message in dict.fromkeys((row["status"], row["message"]) for row in work.rows):
        degrees = _degrees([row for row in work.rows if (row["status"], row["message"]) == (status, message)])
        lead = f"Degree {degrees}: " if "degree" in work.cell.solver.keys else ""
        if status != "solved":
            say(f"{lead}{status}. {message}", "red")
        elif message:
            show_warning(f"{lead}{message}")


def _degrees(rows: Sequence[Mapping[str, Any]]) -> str:
    return ", ".join(str(row["degree"]) for row in rows)


def sweep(
    spec: SpecFile,
    overrides: Overrides = None,
    out: Out = None,
    jobs: Jobs = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the cells on this Dask scheduler.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="List the cells, and say which are done.")] = False,
) -> None:
    """Solve every cell of a grid. Repeat the command to resume it."""
    from gssa_cli.runs.sweep import Sweep, check_executor
    from gssa_cli.spec.grid import read_grid

    check_executor(jobs, scheduler)
    work = Sweep(read_grid(spec, overrides or []), out)
    names, missing = work.folder.keys, work.missing
    say(f"{len(names):,} cell(s): {len(names) - len(missing):,} done, {len(missing):,} to run.")
    if dry_run:
        show(
            Table(["cell", "state"], [[names[key], "to run" if key in missing else "done"] for key in names])
        )
        return
    try:
        with progress_bar(len(missing)) as update:
            work.run(jobs, scheduler, lambda done, failures: update(done, f"cells, {failures} failed"))
    except KeyboardInterrupt:
        say("Interrupted. The finished cells are stored; repeat the command to run the rest.")
        raise
    _summarize(work.folder)


def _summarize(folder: "ResultFolder") -> None:
    from gssa_cli.io.sheet import unquoted
    from gssa_cli.report.pivot import pivot

    if len(folder.keys) <= MOST_CELLS_SHOWN:
        show(pivot([{key: unquoted(value) for key, value in row.items()} for row in folder.rows()]))
    failures = doubts = 0
    for key, name in folder.keys.items():
        rows = folder.store.rows(key)
        if failed := [row for row in rows if row["status"] != "solved"]:
            failures += 1
            if failures <= MOST_CELLS_SHOWN:
                cause = f"{failed[-1]['status']}. {shorten(failed[-1]['message'], LONGEST_MESSAGE)}"
                say(f"{name}, degree {_degrees(failed)}: {cause}", "red")
        if rows and rows[-1]["status"] == "solved" and rows[-1]["message"]:
            doubts += 1
            if doubts <= MOST_CELLS_SHOWN:
                show_warning(f"{name}: {shorten(rows[-1]['message'], LONGEST_MESSAGE)}")
    say(f"{len(folder.keys) - failures:,} cell(s) solved at every degree, {failures:,} with a failure.")
    say(f"Results: {folder.csv}")


def table(
    folder: Annotated[Path, Argument(metavar="DIR", help="A result folder.")],
    style: Style = Format.text,
    rows: Annotated[
        list[str] | None, Option(metavar="KEYS", help="Keys that go down, with commas between.")
    ] = None,
    columns: Annotated[list[str] | None, Option(metavar="KEYS", help="Keys that go across.")] = None,
    where: Where = None,
    statistics: Annotated[
        list[str] | None,
        Option(
            metavar="NAMES",
            help="What to show: mean, max, policy, root, CPU, iterations, or moments by name.",
        ),
    ] = None,
    over_seeds: Annotated[
        bool, Option("--over-seeds", help="Average the cells that differ in their seed alone.")
    ] = False,
    cumulative: Annotated[bool, Option("--cumulative", help="Add up CPU time over degrees.")] = False,
) -> None:
    """Print a result folder as a table in the papers' style."""
    from gssa_cli.io.results import read_results
    from gssa_cli.report.pivot import sweep_table

    arrangement = listed(rows), listed(columns), listed(statistics)
    show(sweep_table(read_results(folder), where, *arrangement, over_seeds, cumulative), style=style)
