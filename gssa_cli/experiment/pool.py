"""Running cells in processes on this machine.

The standard pools cannot do this: when one of their workers dies, they lose or fail every other cell too.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait

from gssa_cli.experiment.runner import CRASHED, Finished, failed, run_cell
from gssa_cli.spec.cell import Cell

BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_in_pool(cells: Iterable[Cell], workers: int, threads: int) -> Generator[Finished, None, None]:
    """Each cell's results, as they come."""
    waiting, busy = iter(cells), dict[object, _Worker]()
    started: list[_Worker] = []
    try:
        cell = next(waiting, None)
        while cell or busy:
            while cell and len(busy) < workers:
                started.append(worker := _Worker(threads))
                busy[worker.pipe] = worker.begin(cell)
                cell = next(waiting, None)
            worker = busy.pop(wait([worker.pipe for worker in busy.values()])[0])
            finished = worker.collect()
            # Before the caller stores the results, so that the worker never idles.
            if cell and worker.process.is_alive():
                busy[worker.pipe] = worker.begin(cell)
                cell = next(waiting, None)
            yield finished
    finally:
        for worker in started:
            worker.process.kill()
            worker.process.join()


class _Worker:
    def __init__(self, threads: int) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, threads), daemon=True)
        with _as_inherited():
            self.process.start()
        theirs.close()

    def begin(self, cell: Cell) -> "_Worker":
        self._cell = cell
        with suppress(OSError):  # a dead worker shows when its result is collected
            self.pipe.send(cell)
        return self

    def collect(self) -> Finished:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self.pipe.close()
            self.process.join()
            cause = f"exit code {self.process.exitcode}"
            return failed(
                self._cell,
                CRASHED,
                f"Its worker died ({cause}), perhaps for lack of memory. Repeat the sweep to try it again.",
            )


@contextmanager
def _as_inherited() -> Iterator[None]:
    """A worker starts with one BLAS thread, and leaves Ctrl-C to its parent."""
    before, handler = dict(os.environ), signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.update(dict.fromkeys(BLAS_THREADS, "1"))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        for name in BLAS_THREADS:
            del os.environ[name]
        os.environ.update({name: before[name] for name in BLAS_THREADS if name in before})


def _serve(pipe: Connection, threads: int) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(run_cell(pipe.recv(), threads))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
