"""The commands on specs and sweeps: `init`, `check`, `convert`, `schema`, `run`, `sweep`, `table`."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit

import gssa_cli
from gssa_cli.cli.options import argument, command, names
from gssa_cli.cli.terminal import progress_bar, resumable, say, show, show_warning
from gssa_cli.report.table import Table
from gssa_cli.support.errors import InputError, shorten, suggest
from gssa_cli.support.files import retire, write_text
from gssa_cli.support.shipped import example_files, example_names

if TYPE_CHECKING:
    from gssa_cli.runs.folder import ResultFolder
    from gssa_cli.runs.runner import CellWork
    from gssa_cli.spec.grid import Grid


POOR_ERROR = -2
MOST_CELLS_SHOWN = 50
LONGEST_MESSAGE = 160  # in a sweep's summary
INTERRUPTED_STATUS = 130  # the shell's convention for Ctrl-C

Example = Annotated[
    str,
    Argument(
        metavar="[EXAMPLE]", help=f"One of: {', '.join(example_names())}.", autocompletion=example_names
    ),
]


@command()
def run(spec: "Grid", out: Path | None) -> None:
    """Solve one spec, degree by degree, and save the results."""
    from gssa_cli.runs.folder import ResultFolder
    from gssa_cli.runs.runner import CellWork
    from gssa_cli.spec.cell import Cells

    work = CellWork(Cells(spec).only)
    folder = ResultFolder(out or Path("results", spec.name), spec.name, [work.cell])
    folder.prepare()
    _solve_with_progress(work)
    save_run(work, folder)


def save_run(work: "CellWork", folder: "ResultFolder") -> None:
    """Saves and shows a run. If it falls short of what was asked, the command ends."""
    from gssa_cli.io.results import CLOSEST_NAME, INTERRUPTED, solution_name

    last, path = work.rows[-1], folder.store.folder
    is_interrupted = last["status"] == INTERRUPTED
    if is_interrupted and (not work.solutions or folder.store.is_done(work.cell.key)):
        say(f"Interrupted. {path} is as it was.")
        raise Exit(INTERRUPTED_STATUS)
    try:
        folder.store_cell(work.finished())
        folder.finish()
    finally:
        _show_run(work)
    say(f"Results:  {folder.csv}")
    if is_interrupted:
        say(f"Best solution so far: {path / solution_name(work.cell.key, max(work.solutions))}")
        raise Exit(INTERRUPTED_STATUS)
    _save_closest(work, path / CLOSEST_NAME)
    if not work.is_solved:
        raise Exit(1)
    say(f"Solution: {path / solution_name(work.cell.key, last['degree'])}")
    accuracy = work.cell.spec.accuracy
    if accuracy and 10 ** last["mean_error"] > accuracy:
        raise Exit(1)  # the row's message has said what limited it
    if last["mean_error"] > POOR_ERROR and not accuracy and not last["message"]:
        show_warning("The mean error is above 1%. Try another degree or a larger T.")


def _save_closest(work: "CellWork", path: Path) -> None:
    from gssa_cli.solution.storage import encode_solution

    retire(path)  # an earlier run's would be taken for this one's
    if closest := work.closest():
        write_text(path, encode_solution(closest))
        errors = closest.approximation.errors
        show_warning(closest.approximation.caveats[0])
        say(f"Closest:  {path} (log10 errors: mean {errors.mean:.2f}, max {errors.max:.2f})")


def _solve_with_progress(work: "CellWork") -> None:
    from gssa_cli.io.results import INTERRUPTED

    def report(degree: int, iteration: int, step: float) -> None:
        stage = f"degree {degree}, " if "degree" in work.cell.solver.keys else ""
        update(degree - 1, f"{stage}iteration {iteration}, step {step:.0e}")

    degrees = None if work.cell.spec.accuracy else work.cell.spec.degree
    with progress_bar(degrees, quiet_if_plain=True) as update:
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

    show(*run_tables(work.rows, work.solutions))
    for status, message in dict.fromkeys((row["status"], row["message"]) for row in work.rows):
        degrees = _degrees([row for row in work.rows if (row["status"], row["message"]) == (status, message)])
        lead = f"Degree {degrees}: " if "degree" in work.cell.solver.keys else ""
        if status != "solved":
            say(f"{lead}{status}. {message}", "red")
        elif message:
            show_warning(f"{lead}{message}")


def _degrees(rows: Sequence[Mapping[str, Any]]) -> str:
    return ", ".join(str(row["degree"]) for row in rows)


@command(dry_run="List the cells, and say which are done.")
def sweep(spec: "Grid", out: Path | None, jobs: int | None, scheduler: str | None, dry_run: bool) -> None:
    """Solve every cell of a grid. Repeat the command to resume it."""
    from gssa_cli.runs.folder import ResultFolder
    from gssa_cli.runs.work import RunOptions, sweep_into
    from gssa_cli.spec.cell import Cells

    options, cells = RunOptions(None, jobs, scheduler), Cells(spec)
    folder = ResultFolder(out or Path("results", spec.name), spec.name, cells)
    keys, missing = folder.keys, folder.missing()
    say(f"{len(keys):,} cell(s): {len(keys) - len(missing):,} done, {len(missing):,} to run.")
    if dry_run:
        show(Table(["cell", "state"], [[keys[key], "to run" if key in missing else "done"] for key in keys]))
        return
    with resumable("finished cells"), progress_bar(len(missing)) as update:
        sweep_into(folder, cells, missing, replace(options, update=update))
    _summarize(folder)


def _summarize(folder: "ResultFolder") -> None:
    from gssa_cli.io.sheet import unquoted
    from gssa_cli.report.pivot import pivot

    if len(folder.keys) <= MOST_CELLS_SHOWN:
        show(
            pivot(
                [{x: unquoted(row[x]) for x in row} for key in folder.keys for row in folder.store.rows(key)]
            )
        )
    failures = doubts = 0
    for key, name in folder.keys.items():
        rows = folder.store.rows(key)
        failed = [row for row in rows if row["status"] != "solved"]
        if failed and (failures := failures + 1) <= MOST_CELLS_SHOWN:
            cause = f"{failed[-1]['status']}. {shorten(failed[-1]['message'], LONGEST_MESSAGE)}"
            say(f"{name}, degree {_degrees(failed)}: {cause}", "red")
        has_warning = rows and rows[-1]["status"] == "solved" and rows[-1]["message"]
        if has_warning and (doubts := doubts + 1) <= MOST_CELLS_SHOWN:
            show_warning(f"{name}: {shorten(rows[-1]['message'], LONGEST_MESSAGE)}")
    say(f"{len(folder.keys) - failures:,} cell(s) solved at every degree, {failures:,} with a failure.")
    say(f"Results: {folder.csv}")


@command(
    "where",
    folder=argument("DIR", "A result folder."),
    rows=names("Keys that go down, with commas between.", "KEYS"),
    columns=names("Keys that go across.", "KEYS"),
    statistics=names("What to show: mean, max, policy, root, CPU, iterations, or moments by name."),
    over_seeds="Average the cells that differ in their seed alone.",
    cumulative="Add up CPU time over degrees.",
)
def table(folder: Path, style: str, **options: Any) -> None:
    """Print a result folder as a table in the papers' style."""
    print(gssa_cli.table(folder, style, **options), end="", flush=True)


def init(example: Example = "growth") -> None:
    """Write a commented starter spec here, with its model file if it has one."""
    name = example.strip().lower().replace("_", "-").removesuffix(".yaml")
    if name not in example_names():
        raise InputError(f"There is no example '{example}'. {suggest(example, example_names())}")
    files = example_files(name)
    for path, text in files.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == text.encode()):
            raise InputError(f"{path} exists already, and is left as it is. Rename it, or work elsewhere.")
    for path, text in files.items():
        write_text(path, text)
    command = "sweep" if "\nsweep:" in files[Path(f"{name}.yaml")] else "run"
    say(f"Wrote {' and '.join(map(str, files))}. Next: gssa {command} {name}.yaml")


@command(spec=argument("FILE", "A spec, a model file, a Dynare file, or a built-in model's name."))
def check(spec: "Grid") -> None:
    """Validate a spec or model; show its variables and steady state, and whether it has a stable solution."""
    from gssa_cli.api.checking import checked

    checked(spec, say, lambda text: print(text, flush=True))


@command(file=argument("FILE", "A Dynare file, or a spec that names one."))
def convert(file: Path, overrides: list[str]) -> None:
    """Print the model file that is equivalent to a Dynare file."""
    from gssa_cli.io.model_file import model_text
    from gssa_cli.spec.cell import Cells
    from gssa_cli.spec.grid import read_grid

    cell = Cells.for_checking(read_grid(file, overrides)).only
    heading = [
        f"Converted from {file.name}. A state named x_lag is last period's x, and e_now is today's shock e.",
        "Shocks with no variance are left out, and so are terms that a parameter of zero removes. Where a",
        "number stands for a steady state (x_ss) or for a trend's weight, it does not follow the parameters.",
    ]
    print(model_text(cell.source, heading if cell.notes else []), end="")


def schema() -> None:
    """Print the JSON Schema of a spec, for editors."""
    from gssa_cli.spec.schema import json_schema

    print(json.dumps(json_schema(), indent=2))
