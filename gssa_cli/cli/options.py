"""The options of all commands, and how a command shows its result."""

import inspect
import re
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from gssa_cli.cli.terminal import say, show
from gssa_cli.support.errors import InputError

PICTURES = (".png", ".pdf", ".svg")
MOST_ROWS_BESIDE_CSV = 50
NEXT_ASSIGNMENT = re.compile(r",(?=[^,=]*=)")  # the commas inside a list are not followed by a name and =


class Declared(NamedTuple):
    """What Typer needs to know of an option, and how its text is read."""

    kind: Any
    settings: Any
    default: Any = None
    read: Callable[[Any], Any] = lambda given: given


def argument(metavar: str, help: str) -> Declared:
    return Declared(Path, Argument(metavar=metavar, help=help), inspect.Parameter.empty)


def value(kind: type, metavar: str | None, help: str, default: Any = None, **limits: Any) -> Declared:
    return Declared(kind | None, Option(metavar=metavar, help=help, **limits), default)


def choice(words: str, help: str, default: str | None = None, *name: str) -> Declared:
    kind: Any = StrEnum("Choice", words)  # type: ignore[misc]
    return Declared(
        kind | None, Option(*name, case_sensitive=False, help=help), default, lambda x: x and str(x)
    )


def texts(metavar: str, help: str, *name: str, read: Callable[[list[str]], Any] = list) -> Declared:
    """Declares an option that may be repeated."""
    return Declared(
        list[str] | None, Option(*name, metavar=metavar, help=help), None, lambda x: read(x or [])
    )


def names(help: str, metavar: str = "NAMES") -> Declared:
    return texts(metavar, help, read=_listed)


def _listed(values: list[str]) -> list[str]:
    """Reads names with commas between. A comma inside brackets belongs to a formula, as in max(a, b)."""
    found: list[str] = []
    for part in ",".join(values).split(","):
        is_open = found and sum(map(found[-1].count, "([")) > sum(map(found[-1].count, ")]"))
        found.append(f"{found.pop()},{part}" if is_open else part)
    return list(dict.fromkeys(filter(None, map(str.strip, found))))


def _states(option: str, given: list[str]) -> dict[str, Any] | str:
    from gssa_cli.io.yaml_reader import parse_yaml

    if option == "--start" and len(given) == 1 and given[0].lower() in ("ergodic", "stochastic"):
        return given[0].lower()
    states = {}
    for assignment in (part for text in given for part in NEXT_ASSIGNMENT.split(text)):
        name, _, text = (part.strip() for part in assignment.partition("="))
        if not name or not text:
            raise InputError(f"Write {option} as STATE=VALUE, as in k=40 or k=40,a=1.01 or 'k=[1, 1.1]'.")
        if name in states:
            raise InputError(f"{option} gives {name} twice.")
        states[name] = parse_yaml(text, f"{option} {name}").data
    return states


START = (
    "Leave the steady state, as in k=40,a=1.01; or `stochastic`, for the stochastic steady state. "
    "Responses also take `ergodic`; for them it sets the period before the impulse."
)
AT = "Set states in the impulse's own period, or hold them in a policy figure. A list gives a case each."

# The options that several commands have. A text alone declares a flag.
OPTIONS: dict[str, Declared | str] = {
    "spec": argument("SPEC", "A YAML spec, a model file, or a built-in model's name."),
    "source": argument("SOLUTION", "A saved solution, or a result folder."),
    "overrides": texts("KEY=VALUE", "Override a key of the spec, as in --set parameters.gamma=2.", "--set"),
    "where": texts("KEY=VALUE", "Pick cells of a sweep, as in --where gamma=2. Repeat it for more."),
    "out": value(Path, "DIR", "The result folder.  [default: results/<spec name>]"),
    "jobs": value(int, "N", "Worker processes.  [default: all cores]", min=1),
    "scheduler": value(str, "ADDRESS", "Use this Dask scheduler's workers."),
    "csv": value(Path, "FILE", "Also write the numbers here, in full."),
    "style": choice("text markdown latex", "LaTeX needs booktabs.", "text", "--format"),
    "figures": choice("png pdf svg", "The format of the figures in the folder.", "png"),
    "posterior": "Give medians and bands over the draws in a folder of `gssa estimate`.",
    # These are passed on to the Python argument of the same name.
    "variables": names("Only these, with commas between, as in c,k[1]."),
    "periods": value(int, None, "How many."),
    "burn_in": value(int, None, "Periods dropped first.", 0),
    "seed": value(int, None, "Of the simulated shocks.", 0),
    "against": texts("SOLUTION", "Another solution to show beside this one; or linear, order2 or order3."),
    "start": texts("STATE=VALUE", START, read=partial(_states, "--start")),
    "at": texts("STATE=VALUE", AT, read=partial(_states, "--at")),
    "given": texts("CONDITION", 'Draw the impulse\'s period from those in which this holds, as in "R <= 1".'),
    "shock": value(str, "NAME", "A shock or a chain's variable, if there are several."),
    "size": value(float, None, "In standard deviations; for a discrete shock, 1 is its rarest value.", 1.0),
    "value": value(float, "X", "The shock's draw, or the value that a chain moves to."),
    "alone": "Do not move correlated shocks with it.",
    "cholesky": "Move only the correlated shocks declared after it.",
    "cumulative": "Add the responses up over time.",
    "relative_to": value(str, "NAME", "Divide responses by its response; compare moments with its cycle."),
    "pairs": value(int, None, "Of simulations with and without the shock; 500, or 24 with `agents`."),
    "quantile": value(float, "SHARE", "Show this quantile of the responses in place of their mean."),
    "bands": value(float, "PERCENT", "Show the range of this share of the outcomes, as in 90."),
    "percent": "Show changes in percent.",
    "points": names("Show these in points, of which a change of 0.01 is one."),
    "levels": names("With --percent or --logs, the variables that keep their own units."),
    "when": value(str, "CONDITION", 'Of events, as in "mu > 0" or "y < mean(y) - 2*std(y)".'),
    "window": value(int, None, "Periods shown before and after the event.", 8),
}


def command(shared: str = "", **own: Declared | str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Declares a command's options: its parameters, these further ones of the OPTIONS, and its `own`.

    Of those that are not its parameters, it receives the ones that the user has changed. A parameter `spec`
    is read as a grid, with the overrides of --set.
    """

    def decorated(function: Callable[..., None]) -> Callable[..., None]:
        named = [
            name for name, x in inspect.signature(function).parameters.items() if x.kind != x.VAR_KEYWORD
        ]
        options = {}
        for name in [*named, *["overrides"] * ("spec" in named), *shared.split(), *own]:
            one = own.get(name) or OPTIONS[name]
            flag = f"--{name.replace('_', '-')}"
            options[name] = Declared(bool, Option(flag, help=one), False) if isinstance(one, str) else one

        def run(**given: Any) -> None:
            kept = {
                x: options[x].read(given[x]) for x in given if x in named or given[x] != options[x].default
            }
            if "spec" in named:
                from gssa_cli.spec.grid import read_grid

                kept["spec"] = read_grid(kept["spec"], kept.pop("overrides", []))
            function(**kept)

        run.__doc__ = function.__doc__
        run.__annotations__ = types = {name: Annotated[x.kind, x.settings] for name, x in options.items()}
        parameter = partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
        parameters = [
            parameter(name, default=x.default, annotation=types[name]) for name, x in options.items()
        ]
        vars(run)["__signature__"] = inspect.Signature(parameters)
        return run

    return decorated


def present(
    result: Any, style: str, csv: Path | None, out: Path | None = None, name: str = "", **drawing: Any
) -> None:
    """Prints a result, and writes its numbers and its figure. `out` is a figure, or a folder for both."""
    from gssa_cli.report.tables import tables_of, write_csv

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
