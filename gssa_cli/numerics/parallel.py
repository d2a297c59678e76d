"""Threads that do not change the answer.

A threaded BLAS rounds differently for each number of threads. So BLAS runs on one thread, and large
jobs are cut into pieces that depend on their size alone and are shared among our own threads.
"""

import ctypes
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import ThreadpoolController

from gssa_cli.numerics import Array, linalg  # noqa: F401  (loads SciPy's own BLAS, for the controller to find)
from gssa_cli.support.limits import check_time

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

TILE = 256
PIECES_PER_THREAD = 4  # so that a thread that is held up does not leave the others idle
LONGEST_PIECE = 1e10  # multiplications, about a second, between two looks at the time limit
WORTH_THREADS = 1e7  # multiplications
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h

_threads: ContextVar[int] = ContextVar("threads", default=1)
_one_at_a_time = threading.RLock()  # BLAS's thread count belongs to the whole process


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _keep_freed_memory() -> None:
    """Tells glibc to keep freed memory, which by default, and always under Dask, it returns at once.

    Each temporary array would then be paged in afresh, which can take longer than its arithmetic.
    """
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(M_MMAP_THRESHOLD, 32 << 20)
            mallopt(M_TRIM_THRESHOLD, 64 << 20)


def _allowed_threads() -> int:
    if libraries := _blas().lib_controllers:
        return min(library.num_threads for library in libraries)
    # Apple's Accelerate cannot be asked.
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return max(int(wanted), 1) if wanted.isdecimal() else os.cpu_count() or 1


@contextmanager
def _quiet_and_unbuffered() -> Iterator[None]:
    with np.errstate(all="ignore"):  # also restores the buffer's size
        np.setbufsize(128)  # NumPy copies rows shorter than its buffer before it broadcasts them
        yield


@contextmanager
def numerical_work(threads: int | None = None) -> Iterator[None]:
    """Takes over the threads that BLAS was allowed, and leave NaNs to our own checks."""
    _keep_freed_memory()
    with _one_at_a_time:
        token = _threads.set(threads or max(_allowed_threads(), _threads.get()))
        try:
            with _blas().limit(limits=1), _quiet_and_unbuffered():
                yield
        finally:
            _threads.reset(token)


def slices(total: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def shares(total: int, multiple: int, work: float) -> list[slice]:
    """Cuts a job whose answer does not depend on the cuts into pieces, each a multiple of `multiple` long."""
    count = PIECES_PER_THREAD * _threads.get() if _threads.get() > 1 and work >= WORTH_THREADS else 1
    count = max(count, math.ceil(work / LONGEST_PIECE))
    return slices(total, max(math.ceil(total / (count * multiple)), 1) * multiple)


def for_each(job: Callable[[slice], object], pieces: Sequence[slice], work: float = math.inf) -> None:
    """Calls `job` on every piece, in threads if `work`, a rough count of multiplications, repays them."""

    def quietly(piece: slice) -> None:
        with _quiet_and_unbuffered():
            job(piece)

    if _threads.get() == 1 or len(pieces) <= 1 or work < WORTH_THREADS:
        for position, piece in enumerate(pieces):
            if position:
                check_time()
            job(piece)
        return
    tasks = [_pool(_threads.get(), os.getpid()).submit(quietly, piece) for piece in pieces]
    try:
        for task in tasks:
            task.result()
            check_time()
    finally:
        for task in tasks:
            task.cancel()


@cache
def _pool(threads: int, process: int) -> "ThreadPoolExecutor":
    """Gives each process its own pool, because a forked child has none of its parent's threads."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(threads)


def product(left: Array, right: Array) -> Array:
    """Computes left @ right."""
    rows, columns = len(left), right.shape[1]
    work = left.size * columns
    if work < WORTH_THREADS:
        return left @ right
    if columns > rows:
        return product(right.T, left.T).T
    result = np.empty((rows, columns), np.result_type(left, right))
    pieces = slices(rows, TILE if rows <= 8 * TILE else 2 * TILE)
    for_each(lambda piece: np.matmul(left[piece], right, out=result[piece]), pieces, work)
    return result


def gram(X: Array) -> Array:
    """Computes XᵀX, at half the cost of a general product."""
    n = X.shape[1]
    if n <= 2 * TILE:
        return X.T @ X
    result = np.empty((n, n))

    def fill(rows: slice) -> None:
        result[rows, : rows.stop] = X[:, rows].T @ X[:, : rows.stop]
        result[: rows.start, rows] = result[rows, : rows.start].T

    for_each(fill, slices(n, TILE)[::-1], X.size * n)
    return result
