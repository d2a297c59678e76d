"""`gssa init`, `gssa check`, `gssa convert` and `gssa schema`."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from gssa_cli.cli.options import Overrides
from gssa_cli.cli.terminal import say, show
from gssa_cli.report.table import printable
from gssa_cli.support.errors import InputError, SolveError, suggest
from gssa_cli.support.files import write_text
from gssa_cli.support.shipped import example_files, example_names
from gssa_cli.support.startup import defer_parts_of_numpy

if TYPE_CHECKING:
    from gssa_cli.model.model import Model
    from gssa_cli.solvers.settings import Settings
    from gssa_cli.spec.cell import Cell
    from gssa_cli.spec.grid import Grid

MAY_STILL_EXIST = "With a constraint or a region, a global solution may still exist."


def init(
    example: Annotated[
        str,
        Argument(
            metavar="[EXAMPLE]", help=f"One of: {', '.join(example_names())}.", autocompletion=example_names
        ),
    ] = "growth",
) -> None:
    """Write a commented starter spec here, with its model file if it has one."""
    name = example.strip().lower().replace("_", "-").removesuffix(".yaml")
    if name not in example_names():
        raise InputError(f"There is no example '{example}'. {suggest(example, example_names())}")
    files = example_files(name)
    for path, text in files.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == text.encode()):
            raise InputError(
                f"{path} exists already, and is left as it is. Rename it, or use another folder."
            )
    for path, text in files.items():
        write_text(path, text)
    command = "sweep" if "\nsweep:" in files[Path(f"{name}.yaml")] else "run"
    say(f"Wrote {' and '.join(map(str, files))}. Next: gssa {command} {name}.yaml")


def check(
    file: Annotated[
        Path,
        Argument(metavar="FILE", help="A spec, a model file, a Dynare file, or a built-in model's name."),
    ],
    overrides: Overrides = None,
) -> None:
    """Validate a spec or model; show its variables and steady state, and whether it has a stable solution."""
    defer_parts_of_numpy()
    from gssa_cli.model.build import build_model
    from gssa_cli.numerics.parallel import numerical_work
    from gssa_cli.report.structure import describe
    from gssa_cli.spec.grid import read_grid

    grid = read_grid(file, overrides or [])
    cells, cell = _cells_of(grid)
    if others := sum(1 for _ in cells):
        say(f"All {others + 1:,} cells are valid. This is the first: {cell.name}.")
    with numerical_work():
        model = build_model(cell.source)
        for paragraph in filter(None, ["\n".join(cell.notes), describe(model)]):
            print(*map(printable, paragraph.split("\n")), "", sep="\n")
        try:
            print(_check_near_steady_state(model, cell.settings))
        except SolveError as error:
            raise InputError(f"{file}: {error}.") from None


def _cells_of(grid: "Grid") -> tuple[Iterator["Cell"], "Cell"]:
    """The later cells, and the first. A model in which nothing is random is valid if it has a path."""
    from gssa_cli.spec.cell import Cells

    cells = iter(Cells.for_checking(grid))
    try:
        return cells, next(cells)
    except InputError:
        with suppress(InputError):
            cells = iter(Cells(Cells.for_checking(grid).grid, purpose="path"))
            if (cell := next(cells)).stated_path or cell.spec.path:
                say("No shock varies in this model, so it is one for `gssa path`.")
                return cells, cell
        raise


def _check_near_steady_state(model: "Model", settings: "Settings") -> str:
    """Show the steady state, and give the verdict on the linearized model."""
    from gssa_cli.model.perturbation.linear import solve_linear
    from gssa_cli.model.steady.search import needs_steady_state
    from gssa_cli.report.structure import binding_constraints, constraints_of
    from gssa_cli.report.summaries import as_table, steady_grids
    from gssa_cli.solvers import SOLVERS
    from gssa_cli.solvers.gssa.problem import set_up

    solver = SOLVERS[settings.solver]
    can_do_without = solver.is_adaptive and bool(constraints_of(model) or not needs_steady_state(model))
    try:
        linear = solve_linear(model)
    except SolveError as error:
        if not can_do_without:
            raise
        if (model.exogenous | model.passive).all():
            return "No steady state was found, and none is needed: the shocks alone move the states."
        return f"{error}. {MAY_STILL_EXIST}"
    values, residuals = steady_grids(model, linear.steady)
    show(as_table(values, digits=10), as_table(residuals, digits=2))
    if solver.is_papers:
        set_up(model, settings, linear)
    binding = "; ".join(binding_constraints(model, linear.steady))
    lead = f"\nThis constraint binds in the steady state: {binding}.\n" if binding else "\n"
    if not linear.failure:
        return f"{lead}The linearized model has a unique stable solution."
    if len(model.guess) == len(model.controls.rows):
        return f"{lead}{linear.failure}. The solver will start from `guess` instead."
    if binding and can_do_without and linear.failure.status == "unstable":
        return (
            f"{lead}Linearizing holds it binding for ever, and that regime alone does not settle. This is "
            "common, and no obstacle: `gssa run` lets the constraint go slack."
        )
    if not (can_do_without and (constraints_of(model) or model.source.region)):
        raise linear.failure
    return f"{lead}{linear.failure}. {MAY_STILL_EXIST}"


def convert(
    file: Annotated[Path, Argument(metavar="FILE", help="A Dynare file, or a spec that names one.")],
    overrides: Overrides = None,
) -> None:
    """Print the model file that is equivalent to a Dynare file."""
    defer_parts_of_numpy()
    from gssa_cli.io.model_text import model_text
    from gssa_cli.spec.cell import Cells
    from gssa_cli.spec.grid import read_grid

    cell = Cells.for_checking(read_grid(file, overrides or [])).only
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
