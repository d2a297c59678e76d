"""Tables go to standard output; messages and progress go to standard error."""

import io
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from gssa_cli.report.table import FORMATS, Table, printable

COLOURS = {"red": 31, "yellow": 33}
BAR_SECONDS = 0.3  # on a terminal, the wait for the bar, so that quick work need not import it
LOG_SECONDS = 5.0  # off a terminal, the wait for the first line of progress; later ones come less often
LOG_SLOWING = 1.5  # each wait is this much longer than the last
LONGEST_LOG_SECONDS = 300.0

WRITING = threading.RLock()  # is held while a message or the bar is written, so that no fork falls into that


def prepare_streams() -> None:
    """Makes redirected output UTF-8 on every system, and a write that falls short an error."""
    if isinstance(raw := getattr(sys.stdout, "buffer", None), io.FileIO):  # python -u
        sys.stdout = open(raw.fileno(), "w", encoding=sys.stdout.encoding, closefd=False)  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def discard_output() -> None:
    """Drops standard output after it has failed, so that Python does not try it again on leaving."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _is_interactive() -> bool:
    is_plain = os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb"
    return not is_plain and sys.stderr is not None and sys.stderr.isatty()


def _has_colours() -> bool:
    is_old_console = sys.platform == "win32" and not {"WT_SESSION", "TERM", "TERM_PROGRAM"} & set(os.environ)
    return _is_interactive() and not is_old_console


def _write(text: str) -> None:
    """Writes a message. One that cannot be shown is no reason to stop the work."""
    with WRITING, suppress(OSError, AttributeError):
        sys.stderr.write(text)
        sys.stderr.flush()


def say(message: str, colour: str = "") -> None:
    text = printable(message)
    if colour and _has_colours():
        text = f"\x1b[{COLOURS[colour]}m{text}\x1b[0m"
    _write(f"{text}\n")


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"Warning: {message}", "yellow")


def show(*tables: Table, style: str = "text") -> None:
    print("\n".join(map(FORMATS[style], tables)), end="", flush=True)


@contextmanager
def resumable(what: str) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        say(f"Interrupted. The {what} are stored; repeat the command to go on.")
        raise


@contextmanager
def progress_bar(total: int | None, quiet_if_plain: bool = False) -> Iterator[Callable[[int, str], None]]:
    """Gives a function of the count done and a remark.

    Off a terminal, long work prints a line now and then; and one at each tenth, unless `quiet_if_plain`.
    """
    done, remark, began, ended = 0, "starting", time.monotonic(), threading.Event()

    def update(count: int, words: str) -> None:
        nonlocal done, remark
        if total and 10 * count // total > 10 * done // total and not (quiet_if_plain or _is_interactive()):
            say(f"{count}/{total} {words}")
        done, remark = count, words

    def state() -> str:
        minutes, seconds = divmod(int(time.monotonic() - began), 60)
        share = f"{min(done, total)}/{total} " if total else ""
        return f"{share}{printable(remark)} ({minutes}:{seconds:02})"

    def log() -> None:
        pause = LOG_SECONDS
        while not ended.wait(pause):
            say(state())
            pause = min(pause * LOG_SLOWING, LONGEST_LOG_SECONDS)

    def draw() -> None:
        if ended.wait(BAR_SECONDS):
            return
        with WRITING:  # a worker that is forked during an import would wait for ever for its modules
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn

        columns = (BarColumn(20), TextColumn("{task.description}", markup=False))
        quiet: dict[str, Any] = {"transient": True, "redirect_stdout": False, "auto_refresh": False}
        with Progress(*columns, console=Console(stderr=True), **quiet) as bar:
            task = bar.add_task(state(), total=total)
            while not ended.wait(BAR_SECONDS / 2):
                with WRITING:
                    bar.update(task, completed=done, description=state(), refresh=True)

    thread = threading.Thread(target=draw if _is_interactive() else log, daemon=True)
    thread.start()
    try:
        yield update
    finally:
        ended.set()
        thread.join()
