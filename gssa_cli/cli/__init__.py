"""The `gssa` command. Each command imports what it needs when it runs, so that --help is quick."""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from gssa_cli.cli import analysing, preparing, solving
from gssa_cli.cli.terminal import say, show_warning
from gssa_cli.errors import GssaError, GssaWarning, InputError
from gssa_cli.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    preparing.init,
    preparing.check,
    solving.run,
    solving.sweep,
    solving.table,
    analysing.simulate,
    analysing.moments,
    analysing.irf,
    analysing.plot,
    preparing.schema,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gssa {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Solve dynamic stochastic economic models globally, by generalized stochastic simulation."""


def main(arguments: Sequence[str] | None = None) -> None:
    if hasattr(sys.stdout, "reconfigure"):  # a Greek name must not fail where the output is not UTF-8
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", GssaWarning)
        warnings.showwarning = show_warning
        try:
            app(arguments, prog_name="gssa")
        except GssaError as error:
            say(f"Error: {error}", "red")
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            say("Error: there is not enough memory. Lower T or the degree.", "red")
            sys.exit(1)
