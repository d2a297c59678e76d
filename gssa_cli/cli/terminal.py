"""Tables go to standard output; messages and progress go to standard error."""

import io
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from gssa_cli.report.table import FORMATS, Table, printable

COLOURS = {"red": 31, "yellow": 33}
BAR_WIDTH = 20
REDRAW_SECONDS = 0.2
LOG_SECONDS = 5.0  # off a terminal, the wait for the first line of progress; later ones come less often
LOG_SLOWING, LONGEST_LOG_SECONDS = 1.5, 300.0

_writing = threading.RLock()


def prepare_streams() -> None:
    """Redirected output is UTF-8 on every system, and a write that falls short is an error."""
    if isinstance(raw := getattr(sys.stdout, "buffer", None), io.FileIO):  # python -u
        sys.stdout = open(raw.fileno(), "w", encoding=sys.stdout.encoding, closefd=False)  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def discard_output() -> None:
    """After standard output has failed, so that Python does not try it again on leaving."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _is_interactive() -> bool:
    is_plain = os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb"
    return not is_plain and sys.stderr is not None and sys.stderr.isatty()


def _has_colours() -> bool:
    is_old_console = sys.platform == "win32" and not {"WT_SESSION", "TERM", "TERM_PROGRAM"} & set(os.environ)
    return _is_interactive() and not is_old_console


def _width() -> int:
    try:
        return (os.get_terminal_size(sys.stderr.fileno()).columns or shutil.get_terminal_size().columns) - 1
    except (OSError, ValueError):
        return shutil.get_terminal_size().columns - 1


def _write(text: str) -> None:
    """A message that cannot be shown is no reason to stop the work."""
    with _writing, suppress(OSError, AttributeError):
        sys.stderr.write(text)
        sys.stderr.flush()


def _blank_line() -> str:
    return f"\r{' ' * _width()}\r" if _is_interactive() else ""


def say(message: str, colour: str = "") -> None:
    text = printable(message)
    if colour and _has_colours():
        text = f"\x1b[{COLOURS[colour]}m{text}\x1b[0m"
    _write(f"{_blank_line()}{text}\n")


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"Warning: {message}", "yellow")


def show(*tables: Table, style: str = "text") -> None:
    print("\n".join(map(FORMATS[style], tables)), end="", flush=True)


class _Progress:
    def __init__(self, total: int | None, logs_tenths: bool) -> None:
        self._has_total = total is not None
        self._total, self._logs_tenths = total or 1, logs_tenths and not _is_interactive()
        self._done, self._remark, self._began = 0, "starting", time.monotonic()
        self.ended = threading.Event()

    def update(self, done: int, remark: str) -> None:
        is_new_tenth = 10 * done // self._total > 10 * self._done // self._total
        self._done, self._remark = done, remark
        if is_new_tenth and self._logs_tenths:
            say(f"{done}/{self._total} {remark}")

    def keep_showing(self) -> None:
        pause = REDRAW_SECONDS if _is_interactive() else LOG_SECONDS
        while not self.ended.wait(pause):
            if _is_interactive():
                self.draw()
            else:
                say(self._state())
                pause = min(pause * LOG_SLOWING, LONGEST_LOG_SECONDS)

    def draw(self) -> None:
        filled = "#" * (BAR_WIDTH * min(self._done, self._total) // self._total)
        bar = f"[{filled:-<{BAR_WIDTH}}] " if self._has_total else ""
        line = bar + printable(self._state())
        _write(f"\r{line[: _width()]:<{_width()}}")

    def _state(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        count = f"{min(self._done, self._total)}/{self._total} " if self._has_total else ""
        return f"{count}{self._remark} ({minutes}:{seconds:02})"


@contextmanager
def progress_bar(total: int | None, quiet_if_plain: bool = False) -> Iterator[Callable[[int, str], None]]:
    """Gives a function of the count done and a remark.

    Off a terminal, long work prints a line now and then; and one at each tenth, unless `quiet_if_plain`.
    """
    progress = _Progress(total, logs_tenths=not quiet_if_plain)
    thread = threading.Thread(target=progress.keep_showing, daemon=True)
    thread.start()
    try:
        yield progress.update
    finally:
        progress.ended.set()
        thread.join()
        if _is_interactive():
            progress.draw()
            _write(_blank_line())
