"""The `gssa` command. Each command imports what it needs when it runs, so that --help is quick."""

import errno
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from gssa_cli.cli import analysing, calibrating, preparing, solving
from gssa_cli.cli.terminal import discard_output, prepare_streams, say, show_warning
from gssa_cli.errors import GssaError, GssaWarning, InputError, shorten
from gssa_cli.version import __version__

OUTPUT_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF, errno.EPIPE)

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
    calibrating.calibrate,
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
    prepare_streams()
    # gssa runs its own threads, and Apple's BLAS can be held to one only before NumPy loads it.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    with warnings.catch_warnings():
        warnings.simplefilter("default", GssaWarning)
        warnings.showwarning = show_warning
        try:
            try:
                app(arguments, prog_name="gssa")
            finally:
                if sys.stdout:
                    sys.stdout.flush()
        except GssaError as error:
            _fail(str(error), 2 if isinstance(error, InputError) else 1)
        except MemoryError:
            _fail("there is not enough memory. Lower T or the degree.", 1)
        except OSError as error:
            _fail_on_system_error(error)


def _fail_on_system_error(error: OSError) -> None:
    if error.filename:
        _fail(f"Cannot use {shorten(error.filename)}: {error.strerror}.", 2)
    if error.errno not in OUTPUT_ERRORS:
        _fail(f"{error.strerror or error}.", 1)
    discard_output()
    if error.errno == errno.EPIPE:  # the reader, such as `head`, has seen enough
        sys.exit(1)
    _fail(f"Cannot write to standard output: {error.strerror}. What it holds is incomplete.", 1)


def _fail(message: str, status: int) -> NoReturn:
    say(f"Error: {message}", "red")
    sys.exit(status)
