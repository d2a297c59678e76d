"""`gssa run`, `gssa sweep` and `gssa table`."""

from collections.abc import Iterable
from contextlib import ExitStack, closing
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from gssa_cli.cli.options import Overrides, listed
from gssa_cli.cli.terminal import progress_bar, say, show, show_warning
from gssa_cli.errors import InputError, shorten
from gssa_cli.report.table import Table

if TYPE_CHECKING:
    from gssa_cli.experiment.folder import ResultFolder
    from gssa_cli.spec.cell import Cell

SpecFile = Annotated[Path, Argument(metavar="SPEC", help="A YAML spec.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="The result folder.  [default: results/<spec name>]")]

POOR_ERROR = -2
MOST_CELLS_SHOWN = 50


class Format(StrEnum):
    text = "text"
    markdown = "markdown"
    latex = "latex"


def run(spec: SpecFile, overrides: Overrides = None, out: Out = None) -> None:
    """Solve one spec, degree by degree, and save the results."""
    from gssa_cli.experiment.folder import ResultFolder
    from gssa_cli.experiment.runner import Finished, solve_cell
    from gssa_cli.report.summaries import degrees_table, equations_table
    from gssa_cli.spec.cell import Cells
    from gssa_cli.spec.grid import read_grid

    grid = read_grid(spec, overrides or [])
    cell = Cells(grid).only
    folder = ResultFolder(out or Path("results", grid.name), grid.name, [cell])
    folder.prepare()
    with progress_bar(cell.settings.degree, quiet_if_plain=True) as update:
        rows, solutions = solve_cell(
            cell,
            lambda degree, count, step: update(
                degree - 1, f"degree {degree}, iteration {count}, step {step:.0e}"
            ),
        )
    last = solutions.get(cell.settings.degree)
    tables = [degrees_table(rows)]
    if last and len(last.model.equations) > 1:
        tables.append(equations_table(last.approximation.errors, cell.settings.degree))
    try:
        saved = folder.store.save(Finished.of(cell, rows, solutions))
        folder.rewrite()
    finally:
        show(*tables)
    for message in dict.fromkeys(row["message"] for row in rows if row["message"]):
        same = [row for row in rows if row["message"] == message]
        say(f"Degree {', '.join(str(row['degree']) for row in same)}: {same[0]['status']}. {message}", "red")
    say(f"Results:  {folder.csv}")
    if not last:
        raise Exit(1)
    say(f"Solution: {folder.store.folder / saved[-1]['solution']}")
    if last.approximation.errors.mean > POOR_ERROR:
        show_warning("The mean error is above 1%. Try another degree, a larger T, or `regressors: logs`.")


def sweep(
    spec: SpecFile,
    overrides: Overrides = None,
    out: Out = None,
    jobs: Annotated[
        int | None, Option(min=1, metavar="N", help="Worker processes.  [default: all cores]")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the cells on this Dask scheduler.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="List the cells, and say which are done.")] = False,
) -> None:
    """Solve every cell of a grid. Repeat the command to resume it."""
    from gssa_cli.experiment.folder import ResultFolder
    from gssa_cli.spec.cell import Cells
    from gssa_cli.spec.grid import read_grid

    if jobs and scheduler:
        raise InputError("--jobs counts processes on this machine, so it cannot go with --scheduler.")
    cells = Cells(read_grid(spec, overrides or []))
    folder = ResultFolder(out or Path("results", cells.grid.name), cells.grid.name, cells)
    missing = {key for key in folder.keys if not folder.store.is_done(key)}
    say(f"{len(folder.keys):,} cell(s): {len(folder.keys) - len(missing):,} done, {len(missing):,} to run.")
    if dry_run:
        names = folder.keys.items()
        show(
            Table(["cell", "state"], [[name, "to run" if key in missing else "done"] for key, name in names])
        )
        return
    folder.prepare()
    folder.rewrite()
    try:
        if missing:
            _run_cells((cell for cell in cells if cell.key in missing), len(missing), folder, jobs, scheduler)
    except KeyboardInterrupt:
        say("Interrupted. The finished cells are stored; repeat the command to run the rest.")
        raise
    folder.rewrite()
    _summarize(folder)


def _run_cells(
    cells: Iterable["Cell"], count: int, folder: "ResultFolder", jobs: int | None, scheduler: str | None
) -> None:
    from gssa_cli.experiment.cluster import connected, run_on_cluster
    from gssa_cli.experiment.pool import cores, run_in_pool

    with ExitStack() as stack:
        if scheduler:
            results = run_on_cluster(cells, stack.enter_context(connected(scheduler)))
        else:
            if jobs and jobs > cores():
                show_warning(f"--jobs {jobs} is more than the {cores()} cores here, so {cores()} are used.")
            usable = min(jobs or cores(), cores())
            workers = min(usable, count)
            results = run_in_pool(cells, workers, threads=usable // workers)
        stack.enter_context(closing(results))
        update, failures = stack.enter_context(progress_bar(count)), 0
        for done, finished in enumerate(results, 1):
            folder.add(finished)
            failures += finished.rows[-1]["status"] != "solved"
            update(done, f"cells, {failures} failed")


def _summarize(folder: "ResultFolder") -> None:
    from gssa_cli.experiment.results_csv import unquoted
    from gssa_cli.report.pivot import pivot

    if len(folder.keys) <= MOST_CELLS_SHOWN:
        show(pivot([{key: unquoted(value) for key, value in row.items()} for row in folder.rows()]))
    failures = 0
    for key, name in folder.keys.items():
        failed = [row for row in folder.store.rows(key) if row["status"] != "solved"]
        failures += bool(failed)
        if failed and failures <= MOST_CELLS_SHOWN:
            degrees = ", ".join(row["degree"] for row in failed)
            say(
                f"{name}, degree {degrees}: {failed[-1]['status']}. {shorten(failed[-1]['message'], 160)}",
                "red",
            )
    say(f"{len(folder.keys) - failures:,} cell(s) solved at every degree, {failures:,} with a failure.")
    say(f"Results: {folder.csv}")


def table(
    folder: Annotated[Path, Argument(metavar="DIR", help="A result folder.")],
    style: Annotated[
        Format, Option("--format", case_sensitive=False, help="LaTeX needs booktabs.")
    ] = Format.text,
    rows: Annotated[
        list[str] | None, Option(metavar="KEYS", help="Keys that go down, with commas between.")
    ] = None,
    columns: Annotated[list[str] | None, Option(metavar="KEYS", help="Keys that go across.")] = None,
    over_seeds: Annotated[
        bool, Option("--over-seeds", help="Average the cells that differ in their seed alone.")
    ] = False,
    cumulative: Annotated[bool, Option("--cumulative", help="Add up CPU time over degrees.")] = False,
) -> None:
    """Print a result folder as a table in the papers' style."""
    from gssa_cli.experiment.results_csv import read_results
    from gssa_cli.report.pivot import cumulated, pivot

    results = read_results(folder)
    show(
        pivot(cumulated(results) if cumulative else results, listed(rows), listed(columns), over_seeds),
        style=style,
    )
