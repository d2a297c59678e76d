"""`gssa init`, `gssa check`, `gssa convert` and `gssa schema`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from gssa_cli.cli.options import Overrides
from gssa_cli.cli.terminal import say, show
from gssa_cli.errors import InputError, SolveError, suggest
from gssa_cli.files import write_text
from gssa_cli.report.table import printable
from gssa_cli.shipped import example_files, example_names

if TYPE_CHECKING:
    from gssa_cli.model.model import Model
    from gssa_cli.solver.settings import Settings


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
    from gssa_cli.model.build import build_model
    from gssa_cli.numerics.parallel import numerical_work
    from gssa_cli.report.structure import describe
    from gssa_cli.spec.cell import Cells
    from gssa_cli.spec.grid import read_grid

    cells = iter(Cells.for_checking(read_grid(file, overrides or [])))
    cell = next(cells)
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


def _check_near_steady_state(model: "Model", settings: "Settings") -> str:
    """Show the steady state, and give the verdict on the linearized model."""
    from gssa_cli.model.perturbation.linear import solve_linear
    from gssa_cli.report.structure import constraints_of
    from gssa_cli.report.summaries import as_table, steady_grids
    from gssa_cli.solver.classic.problem import set_up

    is_classic = settings.solver in ("accelerated", "damped")
    can_do_without = not is_classic and bool(constraints_of(model) or model.source.region)
    may_still_exist = "With a constraint or a region, a global solution may still exist."
    try:
        linear = solve_linear(model)
    except SolveError as error:
        if not can_do_without:
            raise
        return f"{error}. {may_still_exist}"
    values, residuals = steady_grids(model, linear.steady)
    show(as_table(values, digits=10), as_table(residuals, digits=2))
    if is_classic:
        set_up(model, settings, linear)
    if not linear.failure:
        return "\nThe linearized model has a unique stable solution."
    if len(model.guess) == len(model.controls.rows):
        return f"\n{linear.failure}. The solver will start from `guess` instead."
    if not can_do_without:
        raise linear.failure
    return f"\n{linear.failure}. {may_still_exist}"


def convert(
    file: Annotated[Path, Argument(metavar="FILE", help="A Dynare file, or a spec that names one.")],
    overrides: Overrides = None,
) -> None:
    """Print the model file that is equivalent to a Dynare file."""
    from gssa_cli.readers.model_text import model_text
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
