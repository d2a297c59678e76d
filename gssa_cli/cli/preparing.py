"""`gssa init`, `gssa check` and `gssa schema`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument

from gssa_cli.cli.options import Overrides
from gssa_cli.cli.terminal import say, show
from gssa_cli.errors import InputError, SolveError, suggest
from gssa_cli.files import write_text
from gssa_cli.shipped import built_in_models, example_files, example_names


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
    file: Annotated[Path, Argument(metavar="FILE", help="A spec, a model file, or a built-in model's name.")],
    overrides: Overrides = None,
) -> None:
    """Validate a spec or model; show its steady state, and whether a unique stable solution exists."""
    from gssa_cli.model.build import build_model
    from gssa_cli.model.linear import solve_linear
    from gssa_cli.numerics.parallel import numerical_work
    from gssa_cli.report.summaries import as_table, steady_grids
    from gssa_cli.solver.classic.problem import set_up
    from gssa_cli.spec.cell import Cells
    from gssa_cli.spec.grid import read_grid

    is_built_in = str(file) in built_in_models() and not file.is_file()
    cells = iter(Cells(read_grid({"model": str(file)} if is_built_in else file, overrides or [])))
    cell = next(cells)
    if others := sum(1 for _ in cells):
        say(f"All {others + 1:,} cells are valid. This is the first: {cell.name}.")
    with numerical_work():
        try:
            model = build_model(cell.source)
            linear = solve_linear(model)
            values, residuals = steady_grids(model, linear.steady)
            show(as_table(values, digits=10), as_table(residuals, digits=2))
            set_up(model, cell.settings, linear)
        except SolveError as error:
            raise InputError(f"{file}: {error}.") from None
    if linear.failure:
        print(f"\n{linear.failure}. The solver will start from `guess` instead.")
    else:
        print("\nThe linearized model has a unique stable solution.")


def schema() -> None:
    """Print the JSON Schema of a spec, for editors."""
    from gssa_cli.spec.schema import json_schema

    print(json.dumps(json_schema(), indent=2))
