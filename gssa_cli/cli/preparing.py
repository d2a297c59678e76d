"""`gssa init`, `gssa check`, `gssa convert` and `gssa schema`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from gssa_cli.cli.options import argument, command
from gssa_cli.cli.terminal import say
from gssa_cli.support.errors import InputError, suggest
from gssa_cli.support.files import write_text
from gssa_cli.support.shipped import example_files, example_names

if TYPE_CHECKING:
    from gssa_cli.spec.grid import Grid

Example = Annotated[
    str,
    Argument(
        metavar="[EXAMPLE]", help=f"One of: {', '.join(example_names())}.", autocompletion=example_names
    ),
]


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
