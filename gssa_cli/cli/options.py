"""Options that several commands share."""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gssa_cli.support.errors import InputError

Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key of the spec, as in --set parameters.gamma=2."),
]
Where = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE", help="Pick cells of a sweep's folder, as in --where gamma=2. Repeat it for more."
    ),
]
Source = Annotated[Path, Argument(metavar="SOLUTION", help="A saved solution, or a result folder.")]
Variables = Annotated[
    list[str] | None, Option(metavar="NAMES", help="Only these, with commas between, as in c,k[1].")
]
Periods = Annotated[int, Option(help="How many.")]
BurnIn = Annotated[int, Option(help="Periods dropped first.")]
Jobs = Annotated[int | None, Option(min=1, metavar="N", help="Worker processes.  [default: all cores]")]
Seed = Annotated[int, Option(help="Of the simulated shocks.")]
Csv = Annotated[Path | None, Option(metavar="FILE", help="Also write the numbers here, in full.")]


class Format(StrEnum):
    text = "text"
    markdown = "markdown"
    latex = "latex"


def listed(values: list[str] | None) -> list[str]:
    """Names from an option that may be repeated, or hold several with commas between."""
    return list(
        dict.fromkeys(name.strip() for value in values or [] for name in value.split(",") if name.strip())
    )


Style = Annotated[Format, Option("--format", case_sensitive=False, help="LaTeX needs booktabs.")]
Against = Annotated[
    list[str] | None,
    Option(metavar="SOLUTION", help="Another solution to show beside this one; or linear, order2 or order3."),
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
Cholesky = Annotated[bool, Option("--cholesky", help="Move only the correlated shocks declared after it.")]
FromReference = Annotated[bool, Option("--percent", help="Deviations in percent.")]
Points = Annotated[
    list[str] | None, Option(metavar="NAMES", help="Show these in points, of which a change of 0.01 is one.")
]
Levels = Annotated[
    list[str] | None, Option(metavar="NAMES", help="With --percent, the variables that keep their own units.")
]
Given = Annotated[
    list[str] | None,
    Option(
        metavar="CONDITION", help='Draw the impulse\'s period from those in which this holds, as in "R <= 1".'
    ),
]
Cumulative = Annotated[bool, Option("--cumulative", help="Add the responses up over time.")]
PerUnit = Annotated[
    str | None, Option(metavar="NAME", help="Divide by this variable's response, as for a multiplier.")
]
Window = Annotated[int, Option(help="Periods shown before and after the event.")]
Picture = Annotated[
    Path | None,
    Option(
        metavar="PATH", help="A .png, .pdf or .svg file for the figure; or a folder for it and the numbers."
    ),
]
Pairs = Annotated[int, Option(help="Of simulations with and without the shock.")]
Bands = Annotated[
    float | None, Option(metavar="PERCENT", help="Show the range of this share of the outcomes, as in 90.")
]
Start = Annotated[
    list[str] | None,
    Option(
        metavar="STATE=VALUE",
        help="Leave the steady state, as in k=40,a=1.01; or `stochastic`, for the stochastic steady state. "
        "Responses also take `ergodic`; for them it sets the period before the impulse.",
    ),
]
NEXT_ASSIGNMENT = re.compile(r",(?=[^,=]*=)")  # the commas inside a list are not followed by a name and =


def start_from(given: list[str] | None) -> Any:
    if given and len(given) == 1 and given[0].lower() in ("ergodic", "stochastic"):
        return given[0].lower()
    return states_from(given, "--start")


def states_from(given: list[str] | None, option: str) -> dict[str, Any]:
    from gssa_cli.io.yaml_reader import parse_yaml

    states = {}
    for assignment in (part for text in given or [] for part in NEXT_ASSIGNMENT.split(text)):
        name, _, value = (part.strip() for part in assignment.partition("="))
        if not name or not value:
            raise InputError(f"Write {option} as STATE=VALUE, as in k=40 or k=40,a=1.01 or 'k=[1, 1.1]'.")
        if name in states:
            raise InputError(f"{option} gives {name} twice.")
        states[name] = parse_yaml(value, f"{option} {name}").data
    return states
