"""Worker processes on this machine.

The standard pools cannot do this: when one of their workers dies, they lose or fail every other job too.
"""

import multiprocessing
import os
import signal
import sys
import threading
import types
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from multiprocessing.connection import Connection, wait
from typing import Any, Self

from gssa_cli import runs

BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
MOST_HANDLES = 60  # that Windows can wait for at once, before Python 3.13
POLL_SECONDS = 0.01
CAUSES = {-9: "It was killed, perhaps for lack of memory."}  # of a worker's death, by its exit code
IfFailed = Callable[[Any, str], Any]  # gives the result of an item whose worker failed, from it and the cause


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """Up to `count` processes, which start when they are needed and last until the `with` block ends."""

    def __init__(self, count: int, threads: int = 1) -> None:
        self._count, self._threads = count, threads
        self._started: list[_Worker] = []
        self._idle: list[_Worker] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._started:
            worker.process.kill()
            worker.process.join()

    def map(
        self, function: Callable[[Any, int], Any], items: Iterable[Any], if_failed: IfFailed = lambda *_: None
    ) -> Iterator[tuple[int, Any]]:
        """Gives each item's position and `function(item, threads)` as they come. It must be gssa's own."""
        waiting, ready = enumerate(items), deque[tuple[int, Any]]()
        busy: dict[Any, tuple[_Worker, int, Any]] = {}

        def hand_out() -> None:
            while len(busy) < self._count and (job := ready.popleft() if ready else next(waiting, None)):
                worker = self._free_worker()
                busy[worker.pipe] = worker, *job
                with suppress(OSError):  # a dead worker shows when its result is collected
                    worker.pipe.send((function, job[1], self._threads))
            ready.extend(islice(waiting, 1))  # making an item takes time, which the workers spend working

        hand_out()
        while busy:
            worker, position, item = busy.pop(_first_ready(list(busy)))
            try:
                result = worker.pipe.recv()
                self._idle.append(worker)
            except (EOFError, OSError):
                worker.pipe.close()
                worker.process.join()
                code = worker.process.exitcode
                cause = CAUSES.get(code, "That is a bug in gssa.")
                result = if_failed(item, f"Its worker died (exit code {code}). {cause}")
            hand_out()  # before the caller stores the result, so that no worker idles
            yield position, result

    def _free_worker(self) -> "_Worker":
        while self._idle:
            if (worker := self._idle.pop()).process.is_alive():
                return worker
        self._started.append(_Worker())
        return self._started[-1]


def _first_ready(pipes: list[Any]) -> Any:
    groups = [pipes[start : start + MOST_HANDLES] for start in range(0, len(pipes), MOST_HANDLES)]
    while True:
        for group in groups:
            if ready := wait(group, timeout=POLL_SECONDS if len(groups) > 1 else None):
                return ready[0]


class _Worker:
    def __init__(self) -> None:
        context: Any = multiprocessing.get_context(runs.start_method)
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with _one_blas_thread(), _ignoring_ctrl_c(), _without_main_script():
            self.process.start()
        theirs.close()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    before = {name: os.environ[name] for name in BLAS_THREADS if name in os.environ}
    os.environ.update(dict.fromkeys(BLAS_THREADS, "1"))
    try:
        yield
    finally:
        for name in BLAS_THREADS:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Ignores Ctrl-C for a moment. A worker inherits this, and so leaves it to its parent from the start."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def _without_main_script() -> Iterator[None]:
    """Hides the main script while a worker starts, which would otherwise run it again, sweep and all."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Windows it is not inherited
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            function, item, threads = pipe.recv()
            pipe.send(function(item, threads))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
