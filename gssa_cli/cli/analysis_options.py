"""The options of the commands that use a solution."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gssa_cli.cli.options import Format
from gssa_cli.errors import InputError

Source = Annotated[Path, Argument(metavar="SOLUTION", help="A saved solution, or a result folder.")]
Variables = Annotated[
    list[str] | None, Option(metavar="NAMES", help="Only these, with commas between, as in c,k[1].")
]
Periods = Annotated[int, Option(help="How many.")]
BurnIn = Annotated[int, Option(help="Periods dropped first.")]
Seed = Annotated[int, Option(help="Of the simulated shocks.")]
Csv = Annotated[Path | None, Option(metavar="FILE", help="Also write the numbers here, in full.")]
Style = Annotated[Format, Option("--format", case_sensitive=False, help="LaTeX needs booktabs.")]
Against = Annotated[
    str | None, Option(metavar="SOLUTION", help="A second solution to show beside this one, or `linear`.")
]
Shock = Annotated[
    str | None, Option(metavar="NAME", help="A shock or a chain's variable, if there are several.")
]
Size = Annotated[
    float, Option(help="Of the shock, in standard deviations; for a discrete one, 1 is its rarest value.")
]
Value = Annotated[
    float | None, Option(metavar="X", help="The shock's draw, or the value that a chain moves to.")
]
Alone = Annotated[bool, Option("--alone", help="Do not move correlated shocks with it.")]
Percent = Annotated[bool, Option("--percent", help="Responses in percent of the path without the shock.")]
Pairs = Annotated[int, Option(help="Of simulations with and without the shock.")]
Bands = Annotated[
    float | None, Option(metavar="PERCENT", help="Show the range of this share of the responses, as in 90.")
]
Start = Annotated[
    list[str] | None,
    Option(
        metavar="STATE=VALUE",
        help="Leave the steady state, as in k=40,a=1.01; or `stochastic`, for the stochastic steady state. "
        "Responses also take `ergodic`.",
    ),
]
NEXT_ASSIGNMENT = re.compile(r",(?=[^,=]*=)")  # the commas inside a list are not followed by a name and =


def start_from(given: list[str] | None) -> Any:
    if given and len(given) == 1 and given[0].lower() in ("ergodic", "stochastic"):
        return given[0].lower()
    return states_from(given, "--start")


def states_from(given: list[str] | None, option: str) -> dict[str, Any]:
    from gssa_cli.readers.yaml_reader import parse_yaml

    states = {}
    for assignment in (part for text in given or [] for part in NEXT_ASSIGNMENT.split(text)):
        name, _, value = (part.strip() for part in assignment.partition("="))
        if not name or not value:
            raise InputError(f"Write {option} as STATE=VALUE, as in k=40 or k=40,a=1.01 or 'k=[1, 1.1]'.")
        if name in states:
            raise InputError(f"{option} gives {name} twice.")
        states[name] = parse_yaml(value, f"{option} {name}").data
    return states
