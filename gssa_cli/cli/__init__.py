"""The `gssa` command. Each command imports what it needs when it runs, so that --help is quick."""

import atexit
import errno
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from gssa_cli import runs
from gssa_cli.cli.terminal import WRITING, discard_output, prepare_streams, say, show_warning
from gssa_cli.support.errors import GssaError, GssaWarning, InputError, shorten
from gssa_cli.support.files import protecting_inputs
from gssa_cli.version import __version__

OUTPUT_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF, errno.EPIPE)

COMMANDS = {  # each with its module, in the order of --help
    **dict.fromkeys(["init", "check", "convert", "run", "sweep", "table"], "solving"),
    **dict.fromkeys(["calibrate", "optimize"], "fitting"),
    **dict.fromkeys(["simulate", "moments", "irf", "plot", "path", "welfare", "events"], "analysing"),
    **dict.fromkeys(["filter", "estimate"], "fitting"),
    "schema": "solving",
}
OBJECTS_BETWEEN_COLLECTIONS = 500_000  # more than the imports create, of which hardly any are garbage


def _application(arguments: Sequence[str]) -> typer.Typer:
    """Builds the application, with only the command that the arguments name if they name one."""
    app = typer.Typer(
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        command = getattr(import_module(f"gssa_cli.cli.{COMMANDS[name]}"), name)
        # The list of commands shows none of their options, which take long to read.
        is_only_listed = list(arguments) in (["-h"], ["--help"])
        app.command(name, help=command.__doc__)((lambda: None) if is_only_listed else command)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gssa {__version__}")
        raise typer.Exit


VERSION = typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")


def _options(version: Annotated[bool, VERSION] = False) -> None:
    """Solve dynamic stochastic economic models globally, by generalized stochastic simulation."""


def main(arguments: Sequence[str] | None = None) -> None:
    prepare_streams()
    if arguments is None:
        tune_process()
    with warnings.catch_warnings(), protecting_inputs():
        warnings.simplefilter("default", GssaWarning)
        warnings.showwarning = show_warning
        try:
            try:
                _application(sys.argv[1:] if arguments is None else arguments)(arguments, prog_name="gssa")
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


def tune_process() -> None:
    """Makes the settings that suit only a process that is gssa's own."""
    # gssa runs its own threads, and Apple's BLAS can be held to one only before NumPy loads it.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # looking for them reads every installed package
    if sys.platform == "linux":  # a forked worker imports nothing, and no user's thread is here to harm it
        runs.start_method = "fork"
        os.register_at_fork(
            before=WRITING.acquire, after_in_parent=WRITING.release, after_in_child=WRITING.release
        )
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # the system frees the memory faster than a last collection does
