"""The options that several commands share, and how a command shows its result."""

import inspect
import re
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gssa_cli.cli.terminal import say, show
from gssa_cli.support.errors import InputError

PICTURES = (".png", ".pdf", ".svg")
MOST_ROWS_BESIDE_CSV = 50
NEXT_ASSIGNMENT = re.compile(r",(?=[^,=]*=)")  # the commas inside a list are not followed by a name and =


class Format(StrEnum):
    text = "text"
    markdown = "markdown"
    latex = "latex"


def names(help: str, metavar: str = "NAMES") -> Any:
    """Declares an option that may be repeated."""
    return Annotated[list[str] | None, Option(metavar=metavar, help=help)]


def value(kind: type, metavar: str | None, help: str) -> Any:
    return Annotated[kind | None, Option(metavar=metavar, help=help)]


Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key of the spec, as in --set parameters.gamma=2."),
]
Where = Annotated[
    list[str] | None,
    Option(metavar="KEY=VALUE", help="Pick cells of a sweep, as in --where gamma=2. Repeat it for more."),
]
Source = Annotated[Path, Argument(metavar="SOLUTION", help="A saved solution, or a result folder.")]
Variables = Annotated[
    list[str] | None, Option(metavar="NAMES", help="Only these, with commas between, as in c,k[1].")
]
Jobs = Annotated[int | None, Option(min=1, metavar="N", help="Worker processes.  [default: all cores]")]
Csv = Annotated[Path | None, Option(metavar="FILE", help="Also write the numbers here, in full.")]
Style = Annotated[Format, Option("--format", case_sensitive=False, help="LaTeX needs booktabs.")]
Picture = Annotated[
    Path | None,
    Option(
        metavar="PATH", help="A .png, .pdf or .svg file for the figure; or a folder for it and the numbers."
    ),
]

# Options that are passed on to the Python argument of the same name. A text alone declares a flag.
OPTIONS: dict[str, Any] = {
    "variables": Variables,
    "periods": value(int, None, "How many."),
    "burn_in": value(int, None, "Periods dropped first."),
    "seed": value(int, None, "Of the simulated shocks."),
    "against": names("Another solution to show beside this one; or linear, order2 or order3.", "SOLUTION"),
    "start": names(
        "Leave the steady state, as in k=40,a=1.01; or `stochastic`, for the stochastic steady state. "
        "Responses also take `ergodic`; for them it sets the period before the impulse.",
        "STATE=VALUE",
    ),
    "at": names(
        "Set states in the impulse's own period, or hold them in a policy figure. A list gives a case each.",
        "STATE=VALUE",
    ),
    "given": names('Draw the impulse\'s period from those in which this holds, as in "R <= 1".', "CONDITION"),
    "shock": value(str, "NAME", "A shock or a chain's variable, if there are several."),
    "size": value(
        float, None, "Of the shock, in standard deviations; for a discrete one, 1 is its rarest value."
    ),
    "value": value(float, "X", "The shock's draw, or the value that a chain moves to."),
    "alone": "Do not move correlated shocks with it.",
    "cholesky": "Move only the correlated shocks declared after it.",
    "cumulative": "Add the responses up over time.",
    "relative_to": value(
        str, "NAME", "Divide responses by this variable's; of moments, print the business-cycle table."
    ),
    "pairs": value(int, None, "Of simulations with and without the shock; 500, or 24 with `agents`."),
    "quantile": value(float, "SHARE", "Show this quantile of the responses in place of their mean."),
    "bands": value(float, "PERCENT", "Show the range of this share of the outcomes, as in 90."),
    "posterior": "Give medians and bands over the draws in a folder of `gssa estimate`.",
    "percent": "Show changes in percent.",
    "points": names("Show these in points, of which a change of 0.01 is one."),
    "levels": names("With --percent or --logs, the variables that keep their own units."),
    "when": value(str, "CONDITION", 'Of events, as in "mu > 0" or "y < mean(y) - 2*std(y)".'),
    "window": value(int, None, "Periods shown before and after the event."),
    "logs": "Of the variables' logarithms.",
    "hp": value(float, "LAMBDA", "Hodrick-Prescott filter, as in --hp 1600."),
    "lags": value(int, None, "Correlations up to this many leads and lags."),
    "shares": "Add each shock's share of the variance.",
    "states": names("The two states of policy and ergodic."),
    "along": value(str, "KEY", "The swept key that moments are drawn against."),
    "title": value(str, "TEXT", "Replace the title; --title= leaves it out."),
    "width": value(float, "INCHES", "Of the whole figure."),
    "height": value(float, "INCHES", "Of the whole figure."),
    "font_size": value(float, "POINTS", "Of titles and labels."),
}
DEFAULTS = {"seed": 0, "size": 1.0, "window": 8, "lags": 1, "font_size": 10}  # for --help
SCALES = ("percent", "points", "levels")
IMPULSE = ("shock", "size", "value", "start", "at", "given", "alone", "cholesky", *SCALES)
IMPULSE_RESULTS = ("cumulative", "relative_to", "quantile", "bands", "pairs")


def takes(*shared: str, **defaults: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command these of the OPTIONS. It receives in `**options` those that the user has changed."""
    defaults = {name: DEFAULTS.get(name) for name in shared} | defaults
    defaults |= {name: False for name in defaults if isinstance(OPTIONS[name], str)}

    def decorated(command: Callable[..., None]) -> Callable[..., None]:
        def run(**given: Any) -> None:
            kept = {name: x for name, x in given.items() if name not in defaults or x != defaults[name]}
            command(**kept | {name: _read(name, kept[name]) for name in defaults if name in kept})

        *parameters, _ = inspect.signature(command).parameters.values()
        for name, default in defaults.items():
            kind = OPTIONS[name]
            kind = Annotated[bool, Option(f"--{name}", help=kind)] if isinstance(kind, str) else kind
            parameters.append(
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
            )
        run.__doc__, run.__annotations__ = command.__doc__, {x.name: x.annotation for x in parameters}
        vars(run)["__signature__"] = inspect.Signature(parameters)
        return run

    return decorated


def _read(name: str, given: Any) -> Any:
    if name == "start" and len(given) == 1 and given[0].lower() in ("ergodic", "stochastic"):
        return given[0].lower()
    if name in ("start", "at"):
        return _states(given, f"--{name}")
    return listed(given) if name in ("variables", "points", "levels", "states") else given


def listed(values: list[str] | None) -> list[str]:
    """Reads names from an option that may be repeated, or hold several with commas between.

    A comma inside brackets belongs to a formula, as in max(a, b).
    """
    found: list[str] = []
    for part in ",".join(values or []).split(","):
        is_open = found and sum(map(found[-1].count, "([")) > sum(map(found[-1].count, ")]"))
        found.append(f"{found.pop()},{part}" if is_open else part)
    return list(dict.fromkeys(filter(None, map(str.strip, found))))


def _states(given: list[str] | None, option: str) -> dict[str, Any]:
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


def present(
    result: Any, style: str, csv: Path | None, out: Path | None = None, name: str = "", **drawing: Any
) -> None:
    """Prints a result, and writes its numbers and its figure. `out` is a figure, or a folder for both."""
    from gssa_cli.api.tables import tables_of, write_csv

    folder = out if out and out.suffix.lower() not in PICTURES else None
    files = [file for file in (csv, folder and folder / f"{name}.csv") if file]
    for file in files:
        say(f"Wrote {write_csv(result, file):,} rows to {file}")
    show(*tables_of(result, MOST_ROWS_BESIDE_CSV if files else None), style=style)
    if out:
        draw(folder / f"{name}.png" if folder else out, result, **drawing)


def draw(file: Path, source: Any, **options: Any) -> None:
    from gssa_cli.api.plotting import plot
    from gssa_cli.report.canvas import format_of, save

    format_of(file)
    save(plot(source, **options), file)
    say(f"Wrote {file}")
