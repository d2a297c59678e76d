"""Tables go to standard output; messages and progress go to standard error."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.text import Text

from gssa_cli.report.table import FORMATS, Table, printable


def _console() -> Console:
    plain = bool(os.environ.get("NO_COLOR")) or not sys.stderr.isatty()
    return Console(
        stderr=True, force_terminal=not plain, color_system=None if plain else "auto", soft_wrap=True
    )


def say(message: str, style: str = "") -> None:
    _console().print(Text(printable(message), style))


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"Warning: {message}", "yellow")


def show(*tables: Table, style: str = "text") -> None:
    print("\n".join(map(FORMATS[style], tables)), end="", flush=True)


@contextmanager
def progress_bar(total: int, quiet_if_plain: bool = False) -> Iterator[Callable[[int, str], None]]:
    """Gives a function of the count done and a remark. Off a terminal, it prints a line at each tenth."""
    from rich import progress

    console = _console()
    if not console.is_terminal:
        shown = 0

        def print_tenths(done: int, remark: str) -> None:
            nonlocal shown
            if 10 * done // total > shown and not quiet_if_plain:
                shown = 10 * done // total
                say(f"{done}/{total} {remark}")

        yield print_tenths
        return
    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn())
    remarks = progress.TextColumn("{task.description}", markup=False)
    with progress.Progress(*columns, remarks, console=console, transient=True, refresh_per_second=5) as bar:
        task = bar.add_task("starting", total=total)
        yield lambda done, remark: bar.update(task, completed=done, description=remark)
